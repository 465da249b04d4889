"""Bound uᵀA⁻¹u and uᵀlog(A)u for a positive definite matrix.

Usage: python docs/examples/quickstart.py [matrix.mtx | matrix.mtx.gz | matrix.tar.gz]
"""

import sys
import time
from pathlib import Path

import numpy as np

from quadest import Operator, gallery, quadform, spectrum_bounds

sys.path.append(str(Path(__file__).parent))  # `python -P` leaves this folder out.
from matrix_market import read_matrix


def main(path: str | None = None) -> None:
    A = Operator(read_matrix(path) if path else gallery.poisson(300))
    u = np.ones(A.shape[0])
    print(f"{path or '2-D Poisson'}: {A}, u = ones")

    # Two-sided bounds need a positive lower end of the spectrum. For the inverse, Jacobi scaling
    # often saves most of the steps.
    for name, f, M in (("u' inv(A) u", "inv", "jacobi"), ("u' log(A) u", "log", None)):
        start = time.perf_counter()
        spectrum = spectrum_bounds(A, M=M, rng=0)
        r = quadform(A, u, f, M=M, spectrum=spectrum, rtol=1e-6)
        milliseconds = 1e3 * (time.perf_counter() - start)
        print(
            f"{r.lower:.12g} <= {name} <= {r.upper:.12g}   "
            f"({r.iterations} steps, {milliseconds:.1f} ms with the search for the spectrum)"
        )


if __name__ == "__main__":
    try:
        main(*sys.argv[1:2])
    except (OSError, ValueError, MemoryError) as error:
        sys.exit(f"error: {error}")
