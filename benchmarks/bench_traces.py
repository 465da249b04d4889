"""Log-determinants against imate, in time and in peak memory, and the cost of many shifts."""

import subprocess
import sys
import tempfile
from pathlib import Path
from typing import Any

import numpy as np
import scipy.sparse as sp
from harness import race, report, with_varying_coefficients


def matrix(side: int, shift: float = 0.1, *, varying: bool = True) -> Any:
    from quadest import gallery

    A = gallery.poisson(side, dim=3) + shift * sp.eye_array(side**3)
    return sp.csr_matrix(with_varying_coefficients(A) if varying else A)


def ours(A: Any, threads: int) -> float:
    import quadest as qe

    return qe.logdet(A, probes=32, maxiter=30, rtol=0, rng=0, workers=threads).value


def theirs(A: Any, threads: int) -> float:
    import imate

    return imate.logdet(
        A,
        method="slq",
        lanczos_degree=30,
        orthogonalize=0,
        min_num_samples=32,
        max_num_samples=32,
        num_threads=threads,
    )


def peak_memory(side: str, path: Path, threads: int) -> float:
    """Return the peak megabytes of a new process that loads the matrix and makes one call."""
    command = [sys.executable, __file__, side, str(path), str(threads)]
    return float(subprocess.run(command, check=True, capture_output=True, text=True).stdout)


def measure_this_process(side: str, path: str, threads: str) -> None:
    {"ours": ours, "theirs": theirs}[side](sp.load_npz(path), int(threads))
    # Unlike ru_maxrss, this does not inherit the parent's peak.
    status = Path("/proc/self/status").read_text()
    print(int(status.split("VmHWM:")[1].split()[0]) * 1024 / 1e6)


def memory(A: Any) -> None:
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "A.npz"
        sp.save_npz(path, A, compressed=False)
        for threads in (1, 2):
            mine, other = (peak_memory(side, path, threads) for side in ("ours", "theirs"))
            print(
                f"| peak memory of that process, {threads} thread(s) | {mine:.0f} MB | "
                f"{other:.0f} MB | costs {mine / other:.2f}× | ≤ 1.5 |",
                flush=True,
            )


def many_shifts(case: str, A: Any, seconds: float, **options: Any) -> None:
    import quadest as qe

    shifts = np.geomspace(1e-2, 10, 100)
    options |= {"rng": 0, "workers": 1, "M": None}
    many, one = race(
        lambda: qe.logdet(A, shift=shifts, **options),
        lambda: qe.logdet(A, shift=shifts[0], **options),
        seconds=seconds,
    )
    report(f"100 shifts of `logdet` against the hardest, {case}", many, one, "≤ 1.5", cost=True)


def main(side: int = 100, plane: int = 300, seconds: float = 2.0) -> None:
    from quadest import gallery

    A = matrix(side)
    mine, other = ours(A, 2), theirs(A, 2)
    assert abs(mine - other) < 1e-2 * mine, (mine, other)
    for threads in (1, 2):
        times = race(
            lambda t=threads: ours(A, t),
            lambda t=threads: theirs(A, t),
            threads=threads,
            seconds=seconds,
        )
        case = f"`logdet`, 3-D grid + 0.1·I, n = {side**3:,}, against imate, {threads} thread(s)"
        report(case, *times, "≥ 7")
    constant = matrix(side, varying=False)
    times = race(lambda: ours(constant, 1), lambda: theirs(constant, 1), seconds=seconds)
    report("the same with constant coefficients, 1 thread", *times)
    memory(A)
    many_shifts(f"3-D grid, n = {side**3:,}", matrix(side, 0.0), seconds)
    flat = with_varying_coefficients(gallery.poisson(plane))
    many_shifts(f"2-D grid, n = {plane**2:,}", flat, seconds, rtol=1e-3)


if __name__ == "__main__":
    measure_this_process(*sys.argv[1:]) if len(sys.argv) == 4 else main()
