import contextlib
import itertools
import multiprocessing
import operator
import os
import pickle
import signal
import threading
import uuid
from concurrent.futures import Executor, ProcessPoolExecutor, ThreadPoolExecutor

import numpy as np
import pytest
import scipy.sparse as sp

import quadest as qe
from quadest._util.executors import distribute

# Uneven, so that it is scaled, and large enough to get a thread for each group.
A = qe.gallery.poisson(70) + sp.diags_array(np.linspace(0, 5, 4900) ** 4 / 100)


def run(**options):
    t = qe.trace(A, rtol=0.02, M=None, rng=1, **options)
    return t.value, t.lower, t.upper, t.probes, t.rank, t.matvecs


@pytest.fixture(scope="module")
def expected():
    result = run(workers=1)
    assert result[4] > 0
    return result


@pytest.fixture(scope="module")
def processes():
    with ProcessPoolExecutor(2, multiprocessing.get_context("spawn")) as pool:
        yield pool


class Remote(Executor):
    """An executor of no known kind, which records the size of each message."""

    def __init__(self, pool):
        self.pool, self.sizes = pool, []

    def submit(self, function, /, *arguments):
        self.sizes.append(len(pickle.dumps(arguments)))
        return self.pool.submit(function, *arguments)


def test_threads_do_not_change_the_result(expected):
    assert run(workers=2) == run(workers=3) == expected
    with ThreadPoolExecutor(3) as pool:
        assert run(executor=pool) == run(executor=pool, workers=2) == expected


def test_processes_do_not_change_the_result(expected, processes):
    assert run(executor=processes) == run(executor=Remote(processes)) == expected


class Stamped:
    """Turns into a new random number wherever it is unpickled."""

    def __reduce__(self):
        return uuid.uuid4, ()


@pytest.mark.parametrize("local", [True, False])
def test_the_payload_is_unpacked_once_in_each_worker(processes, local):
    executor, copies = processes if local else Remote(processes), set()
    with distribute(executor, [Stamped(), bytes(100_000)]) as pool:
        for _ in range(5):
            copies.update(pool.map(operator.getitem, [0] * 40))
    assert 1 <= len(copies) <= 2
    assert local or sum(size > 100_000 for size in executor.sizes) < 40


def test_errors_come_back_from_the_workers(processes):
    with pytest.raises(qe.SpectrumError, match="spectrum"):
        qe.trace(qe.gallery.poisson(30), spectrum=(1, 8), M=None, executor=processes, rng=0)
    with pytest.raises(TypeError, match="picklable"):
        qe.trace(A, lambda t: t, executor=processes)


@pytest.fixture(scope="module")
def client():
    distributed = pytest.importorskip("distributed")
    import dask

    # Otherwise a LocalCluster retires a worker that is restarting 15 s after an earlier loss.
    with (
        dask.config.set({"distributed.deploy.lost-worker-timeout": "1h"}),
        distributed.LocalCluster(
            n_workers=2,
            threads_per_worker=1,
            host="127.0.0.1",
            dashboard_address=None,
            scheduler_kwargs={"dashboard_address": "127.0.0.1:0"},  # Its usual port may be taken.
            silence_logs=60,
        ) as cluster,
        distributed.Client(cluster) as client,
    ):
        yield client


on_a_cluster = pytest.mark.filterwarnings("ignore::ResourceWarning")


@pytest.mark.extras
@on_a_cluster
def test_a_cluster_gets_the_payload_once(client, monkeypatch):
    submit, sizes = client.submit, []

    def recording(function, *arguments, **options):
        sizes.extend(len(a) for a in arguments if isinstance(a, bytes))
        return submit(function, *arguments, **options)

    monkeypatch.setattr(client, "submit", recording)
    for executor in client, client.get_executor():
        copies = set()
        with distribute(executor, [Stamped(), bytes(11_000_000)]) as pool:
            for _ in range(2):
                copies.update(pool.map(operator.getitem, [0] * 20))
        assert len(copies) == 1
    assert len(sizes) == 2 and min(sizes) > 11_000_000


@on_a_cluster
def test_the_options_of_a_cluster_executor_are_kept(client):
    address, pid = min(client.run(os.getpid).items())
    with distribute(client.get_executor(workers=[address]), None) as pool:
        assert set(pool.map(lambda *_: os.getpid(), range(8))) == {pid}
    with distribute(client, {}) as pool, pytest.raises(KeyError, match="absent"):
        list(pool.map(operator.getitem, ["absent"]))


@on_a_cluster
def test_a_cluster_without_workers_is_reported(client, monkeypatch):
    monkeypatch.setattr("quadest._util.executors._PATIENCE", 0.1)
    monkeypatch.setattr(client, "nthreads", dict)
    with pytest.raises(TimeoutError, match="no workers"):
        run(executor=client.get_executor(resources={"absent": 1}))


@on_a_cluster
@pytest.mark.parametrize(
    "loss", [pytest.param("every worker", marks=pytest.mark.extras), "one worker", "restart"]
)
def test_a_cluster_that_loses_workers(client, expected, monkeypatch, loss):
    client.wait_for_workers(2)
    doomed = sorted(client.run(os.getpid).values())[: 1 if loss == "one worker" else 2]
    results, restart = itertools.count(), threading.Thread(target=client.restart)

    def advance(count):
        if next(results) != 2:
            return
        if loss == "restart":  # From another thread, so that the run goes on meanwhile.
            restart.start()
        else:
            for pid in doomed:
                os.kill(pid, signal.SIGKILL)

    monkeypatch.setattr(
        "quadest.traces._job.progress_bar", lambda *_, **__: contextlib.nullcontext(advance)
    )
    assert run(executor=client) == expected
    if loss == "restart":
        restart.join()
    assert next(results) > 4
    assert not set(doomed) & set(client.run(os.getpid).values())
