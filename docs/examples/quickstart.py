"""Bound uᵀA⁻¹u and uᵀlog(A)u for a positive definite matrix.

Usage: python docs/examples/quickstart.py [matrix.mtx | matrix.mtx.gz | matrix.tar.gz]
"""

import sys
import time
from pathlib import Path

import numpy as np

from quadest import Operator, gallery, quadform

sys.path.append(str(Path(__file__).parent))  # `python -P` leaves this folder out.
from matrix_market import read_matrix


def main(path: str | None = None) -> None:
    A = Operator(read_matrix(path) if path else gallery.poisson(300))
    u = np.ones(A.shape[0])
    print(f"{path or '2-D Poisson'}: {A}, u = ones")

    for name, f in (("u' inv(A) u", "inv"), ("u' log(A) u", "log")):
        start = time.perf_counter()
        r = quadform(A, u, f)
        milliseconds = 1e3 * (time.perf_counter() - start)
        print(
            f"{r.lower:.12g} <= {name} <= {r.upper:.12g}   "
            f"(M={r.preconditioner}, {r.matvecs} products, {milliseconds:.1f} ms)"
        )


if __name__ == "__main__":
    try:
        main(*sys.argv[1:2])
    except (OSError, ValueError, MemoryError) as error:
        sys.exit(f"error: {error}")
