"""Count the intervals that miss the truth over many random problems with exact answers.

Usage: python benchmarks/study_bounds.py [problems] [first seed]
"""

import sys
import warnings
from pathlib import Path

import numpy as np

import quadest as qe

sys.path.insert(0, str(Path(__file__).resolve().parent.parent / "tests"))
from problems import random_case


def main(count: int = 100_000, first: int = 0) -> int:
    warnings.simplefilter("ignore", qe.ConvergenceWarning)
    misses, overconfident, estimates, widths, surplus = [], [], 0, [], []
    for seed in range(first, first + count):
        A, u, options, truth = random_case(seed)
        r = qe.quadform(A, u, **options)
        if not r.lower <= truth <= r.upper:
            misses.append(seed)
        tolerance = options["rtol"] * abs(r.value)
        if r.certified and truth:
            widths.append(float(r.error / abs(truth)))
            if r.converged:
                surplus.append(r.error / tolerance)
        elif r.converged:
            estimates += 1
            if abs(r.value - truth) > 10 * tolerance:
                overconfident.append(seed)
    print(f"{count} problems: {len(misses)} intervals miss the truth {misses[:20] or ''}")
    print(f"{len(widths)} two-sided, median relative width {np.median(widths):.1e}")
    print(f"{len(surplus)} of those converged, median width/tolerance {np.median(surplus):.2g}")
    print(
        f"{estimates} converged with one side only, {len(overconfident)} of them wrong by more "
        f"than ten tolerances {overconfident[:20] or ''}"
    )
    return len(misses)


if __name__ == "__main__":
    sys.exit(main(*map(int, sys.argv[1:])) > 0)
