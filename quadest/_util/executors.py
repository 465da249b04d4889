"""Run tasks on the caller's executor, with one large payload that reaches each worker once."""

import os
import pickle
import sys
import tempfile
import uuid
import warnings
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import (
    CancelledError,
    Executor,
    Future,
    ProcessPoolExecutor,
    ThreadPoolExecutor,
    wait,
)
from contextlib import ExitStack, contextmanager, suppress
from typing import Any

__all__ = ["Pool", "Task", "check_executor", "distribute"]

Task = Callable[[Any, Any], Any]

# How often in a row a cluster may cancel the tasks, and the seconds to wait for a new worker.
_ATTEMPTS = 5
_PATIENCE = 120
# The most seconds to wait until every worker has the payload; a busy one may take it later.
_SPREADING = 2

# In a worker process: the latest payloads by token. Two, so that two calls can share a pool.
_received: deque[tuple[str, Any]] = deque(maxlen=2)


def _result_of(future: Any) -> Any:
    """Wait in short turns: a signal that another thread receives does not wake this one."""
    while isinstance(future, Future) and not future.done():
        wait([future], timeout=0.1)
    return future.result()


class Pool:
    """Runs each task in the calling thread, when its result is asked for."""

    def __init__(self, payload: Any) -> None:
        self.payload = payload

    def map(self, function: Task, tasks: Iterable[Any]) -> Iterator[Any]:
        """Yield ``function(payload, task)`` for each task, in order.

        ``function`` is defined at the top of a module, and may run more than once for a task or
        in several threads on one payload. What it raises is raised here.
        """
        return (function(self.payload, task) for task in tasks)


class _Threads(Pool):
    """Workers that share the caller's memory."""

    def __init__(self, payload: Any, executor: Any) -> None:
        super().__init__(payload)
        self.executor = executor
        self.pending: deque[tuple[Any, Any]] = deque()

    def map(self, function: Task, tasks: Iterable[Any]) -> Iterator[Any]:
        self.cancel()
        self.pending.extend((task, self._submit(function, task)) for task in tasks)
        while self.pending:
            result = self._first_result(function)
            self.pending.popleft()
            yield result

    def cancel(self) -> None:
        while self.pending:
            self.pending.pop()[1].cancel()

    def _submit(self, function: Task, task: Any) -> Any:
        return self.executor.submit(function, self.payload, task)

    def _first_result(self, function: Task) -> Any:
        return _result_of(self.pending[0][1])


class _Processes(_Threads):
    """Workers that cannot be addressed one by one, so each keeps what it has once received.

    Those of a local pool read the payload from a file. Any other says that it lacks the payload,
    and the task is then sent again together with it.
    """

    def __init__(self, payload: Any, executor: Executor, folder: str | None) -> None:
        try:
            pickled = pickle.dumps(payload, pickle.HIGHEST_PROTOCOL)
        except (pickle.PicklingError, AttributeError, TypeError) as error:
            raise TypeError(
                f"executor runs in other processes, so A and f must be picklable ({error}); "
                "define functions at the top of a module, or use a ThreadPoolExecutor"
            ) from error
        self.token, self.path = uuid.uuid4().hex, None
        if folder is not None:
            self.path = os.path.join(folder, "payload")
            with open(self.path, "wb") as file:
                file.write(pickled)
        super().__init__(None if self.path else pickled, executor)

    def _submit(self, function: Task, task: Any) -> Any:
        return self.executor.submit(_run_cached, function, self.token, self.path, task)

    def _first_result(self, function: Task) -> Any:
        task, future = self.pending[0]
        if result := _result_of(future):
            return result[0]
        # One task at a time carries the payload. It goes to an idle worker, as those without are.
        carrier = self.executor.submit(_run_cached, function, self.token, self.payload, task)
        result = _result_of(carrier)
        for i, (other, future) in enumerate(list(self.pending)):
            if i and future.done() and future.exception() is None and not future.result():
                self.pending[i] = other, self._submit(function, other)
        return result[0]


def _run_cached(function: Task, token: str, source: str | bytes | None, task: Any) -> list[Any]:
    """Return a list of the result, which is empty if this process lacks the payload."""
    for known, payload in list(_received):
        if known == token:
            return [function(payload, task)]
    if source is None:
        return []
    if isinstance(source, str):
        with open(source, "rb") as file:
            payload = pickle.load(file)
    else:
        payload = pickle.loads(source)
    _received.append((token, payload))
    return [function(payload, task)]


class _Parcel:
    """Hides tuples and lists from Dask, which would take them apart."""

    def __init__(self, content: Any) -> None:
        self.content = content


def _run_unpacked(function: Task, payload: _Parcel, task: _Parcel) -> Any:
    return function(payload.content, task.content)


def _unpickled(pickled: bytes) -> _Parcel:
    return _Parcel(pickle.loads(pickled))


class _Cluster(_Threads):
    """Dask's workers. The payload is the result of a task, which Dask reruns if it is lost.

    `Client.scatter` will not do: it fails or hangs when a worker leaves while it is at work.
    """

    def __init__(self, payload: Any, client: Any, options: dict[str, Any]) -> None:
        super().__init__(payload, client)
        self.options = options | {"pure": False}
        self.held: list[Any] = []  # The payload's future, then those that spread it.

    def _send_payload(self) -> None:
        pickled = sys.modules["distributed.protocol.pickle"].dumps(self.payload)
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Sending large graph")
            parcel = self.executor.submit(_unpickled, pickled, **self.options)
        # Dask prefers the workers that hold a task's input, so ask each to fetch it.
        restricted = self.options.keys() & {"workers", "resources"}
        self.held = [parcel] + [
            self.executor.submit(id, parcel, workers=[w], allow_other_workers=True, pure=False)
            for w in ([] if restricted else self.executor.nthreads())
        ]
        with suppress(TimeoutError):
            sys.modules["distributed"].wait(self.held, timeout=_SPREADING)

    def _submit(self, function: Task, task: Any) -> Any:
        if not self.held:
            self._send_payload()
        parcel = self.held[0]
        return self.executor.submit(_run_unpacked, function, parcel, _Parcel(task), **self.options)

    def _first_result(self, function: Task) -> Any:
        future = self.pending[0][1]
        while True:
            try:
                return future.result(timeout=_PATIENCE)
            except TimeoutError:
                if future.status == "error":
                    raise
                if not self.executor.nthreads():
                    raise TimeoutError(
                        f"executor has no workers, and gave no result for {_PATIENCE} s; start some"
                    ) from None

    def map(self, function: Task, tasks: Iterable[Any]) -> Iterator[Any]:
        remaining, failures = deque(tasks), 0
        while remaining:
            try:
                for result in super().map(function, list(remaining)):
                    remaining.popleft()
                    failures = 0
                    yield result
            except CancelledError:  # `Client.restart` makes the scheduler forget every task.
                failures += 1
                if failures == _ATTEMPTS:
                    raise
                self.held.clear()


def _client_of(executor: Any) -> Any:
    """Return the Dask client that is this executor or made it with ``get_executor``, or None."""
    if (distributed := sys.modules.get("distributed")) is None:
        return None
    if isinstance(executor, distributed.cfexecutor.ClientExecutor):
        return executor._client
    return executor if isinstance(executor, distributed.Client) else None


def check_executor(executor: Any) -> None:
    """Raise unless `distribute` can use this."""
    if (client := _client_of(executor)) is not None:
        if client.asynchronous:
            raise ValueError("executor must be a blocking Client; make it with asynchronous=False")
    elif not (executor is None or isinstance(executor, Executor)):
        raise TypeError(
            "executor must be a concurrent.futures.Executor, a dask.distributed.Client or None, "
            f"but is {executor!r}"
        )


@contextmanager
def distribute(executor: Any, payload: Any) -> Iterator[Pool]:
    """Yield a `Pool` on the executor, which stays open; unfinished tasks are cancelled on exit."""
    check_executor(executor)
    if executor is None:
        yield Pool(payload)
        return
    with ExitStack() as stack:
        pool: _Threads
        if (client := _client_of(executor)) is not None:
            pool = _Cluster(payload, client, {} if executor is client else executor._kwargs)
            stack.callback(setattr, pool, "held", [])
        elif isinstance(executor, ThreadPoolExecutor):
            pool = _Threads(payload, executor)
        elif isinstance(executor, ProcessPoolExecutor):
            folder = stack.enter_context(tempfile.TemporaryDirectory(prefix="quadest-"))
            pool = _Processes(payload, executor, folder)
        else:
            pool = _Processes(payload, executor, None)
        stack.callback(pool.cancel)
        yield pool
