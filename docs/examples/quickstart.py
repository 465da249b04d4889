"""Bound uᵀA⁻¹u and uᵀlog(A)u for a positive definite matrix.

Usage: python docs/examples/quickstart.py [matrix.mtx]
"""

import sys
import time
import warnings

import numpy as np
import scipy.io

import quadest as qe


def main(path: str | None = None) -> None:
    warnings.filterwarnings("ignore", "The default value for `spmatrix`")  # Either type will do.
    A = qe.Operator(scipy.io.mmread(path) if path else qe.gallery.poisson(300))
    u = np.ones(A.shape[0])
    print(f"{path or '2-D Poisson'}: {A}, u = ones")

    # Two-sided bounds need a positive lower end of the spectrum. For the inverse, Jacobi scaling
    # often saves most of the steps.
    for name, f, M in (("u' inv(A) u", "inv", "jacobi"), ("u' log(A) u", "log", None)):
        spectrum = qe.spectrum_bounds(A, M=M, rng=0)
        start = time.perf_counter()
        r = qe.quadform(A, u, f, M=M, spectrum=spectrum, rtol=1e-6)
        milliseconds = 1e3 * (time.perf_counter() - start)
        print(
            f"{r.lower:.12g} <= {name} <= {r.upper:.12g}   "
            f"({r.iterations} steps, {milliseconds:.1f} ms)"
        )


if __name__ == "__main__":
    try:
        main(*sys.argv[1:2])
    except (OSError, ValueError) as error:
        sys.exit(f"error: {error}")
