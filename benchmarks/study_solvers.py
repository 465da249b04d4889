"""How soon `cg` stops, and whether its bounds hold, on the real positive definite matrices.

For each matrix and tolerance this prints the steps that `cg` takes beyond the first iterate whose
true error meets the tolerance: with λmin known to a factor of two, and with no `spectrum`. A star
marks a run that missed the tolerance and warned; "!" marks a true error outside the bounds or
above the tolerance.
"""

import sys
import warnings
from pathlib import Path
from typing import Any

import numpy as np
import scipy.sparse as sp
from harness import real_matrix
from scipy.sparse.linalg import eigsh

import quadest as qe

sys.path.append(str(Path(__file__).resolve().parent.parent / "tests"))
from reference import COLLECTED_DEFINITE, extended, refined_solve


class Case:
    def __init__(self, matrix: Any, M: str | None) -> None:
        self.A, self.M, self.wide = qe.Operator(matrix), M, extended(matrix)
        self.b = np.random.default_rng(0).standard_normal(matrix.shape[0])
        self.exact = refined_solve(matrix, self.b)
        self.norm = self.error(0 * self.b)
        # The reference has eleven more bits than the rounded solution.
        self.blur = 0.01 * self.error(self.exact.astype(matrix.dtype))
        if M:
            D = sp.diags_array(matrix.diagonal().real ** -0.5)
            matrix = D @ matrix @ D
        self.lowest = eigsh(sp.csc_array(matrix), 1, sigma=0, v0=self.b, tol=1e-3)[0][0]

    def error(self, x: Any) -> float:
        e = self.exact - x
        return float(np.sqrt(np.vdot(e, self.wide @ e).real))

    def solve(self, **options: Any) -> Any:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", qe.ConvergenceWarning)
            return qe.solvers.cg(self.A, self.b, M=self.M, certify=False, **options)

    def first_step(self, rtol: float, low: int, high: int) -> int:
        """The error falls with every step, so bisect, to half a percent."""
        while high - low > 1 + high // 200:
            middle = (low + high) // 2
            met = self.error(self.solve(rtol=0, maxiter=middle).x) <= rtol * self.norm
            low, high = (low, middle) if met else (middle, high)
        return high


def cell(case: Case, rtol: float) -> str:
    runs = [case.solve(rtol=rtol, spectrum=s) for s in ((case.lowest / 2, None), None)]
    met = [run.iterations for run in runs if case.error(run.x) <= rtol * case.norm]
    first = case.first_step(rtol, 0, min(met)) if met else None
    texts = []
    for run in runs:
        error = case.error(run.x)
        wrong = not run.error.lower - case.blur <= error <= run.error.upper + case.blur
        wrong |= run.converged and error > rtol * case.norm
        marks = "*" * (not run.converged) + "!" * wrong
        texts.append(f"{run.iterations / first - 1:.0%}{marks}" if first else marks)
    return f"{first or 'not met'}: {', '.join(texts)}"


def main(names: Any = COLLECTED_DEFINITE, tolerances: Any = (1e-2, 1e-6, 1e-10, 1e-20)) -> None:
    print("| matrix | M | " + " | ".join(f"rtol = {rtol:g}" for rtol in tolerances) + " |")
    for name in names:
        if (matrix := real_matrix(name)) is None:
            continue
        for M in (None, "jacobi"):
            case = Case(1.0 * matrix, M)
            cells = " | ".join(cell(case, rtol) for rtol in tolerances)
            print(f"| {name} | {M or 'none'} | {cells} |", flush=True)


if __name__ == "__main__":
    main(sys.argv[1:] or COLLECTED_DEFINITE)
