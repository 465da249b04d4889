"""The changes to a Jacobi matrix that turn its Gauss rule into a Radau, Lobatto or Kronrod rule."""

import math

import numpy as np

from quadest._kernels.tridiagonal.recurrences import pivots
from quadest._util.floats import EPS, Array

__all__ = ["kronrod_matrix", "lobatto_matrix", "radau_matrix"]


def _last_pivot(alpha: Array, beta: Array, node: float, name: str) -> float:
    """Return the last pivot of J - node·I, unless an eigenvalue is within rounding of the node."""
    size = max(abs(node), np.abs(alpha).max() + 2 * beta.max(initial=0))
    margin = 4 * EPS * size + 1e-300
    below, above = (
        np.count_nonzero(np.signbit(pivots(alpha, beta, -(node + step))))
        for step in (-margin, margin)
    )
    if below != above:
        raise ValueError(
            f"{name}={node!r} is, to rounding, node {below} of the Gauss rule of order "
            f"{alpha.size}, so no rule of order {alpha.size + 1} can have it; move it or change "
            "the order"
        )
    return float(pivots(alpha, beta, -node)[-1])


def radau_matrix(alpha: Array, beta: Array, node: float) -> tuple[Array, Array]:
    """Change the last diagonal entry so that ``node`` is an eigenvalue."""
    last = node
    if beta.size:
        coupling = float(beta[-1])
        last += coupling * (coupling / _last_pivot(alpha[:-1], beta[:-1], node, "node"))
    if not math.isfinite(last):
        raise OverflowError(f"the Radau matrix for node={node!r} overflows; scale the variable")
    return np.append(alpha[:-1], last), beta


def lobatto_matrix(alpha: Array, beta: Array, a: float, b: float) -> tuple[Array, Array]:
    """Change the last row and column so that a and b are eigenvalues."""
    at_a = 1 / _last_pivot(alpha[:-1], beta[:-1], a, "a")
    at_b = 1 / _last_pivot(alpha[:-1], beta[:-1], b, "b")
    if not at_a > at_b:
        raise ValueError(
            f"no rule of order {alpha.size} with positive weights has the nodes a={a!r} and "
            f"b={b!r}; choose them to enclose the Gauss nodes of order {alpha.size - 1}"
        )
    # In this form a symmetric problem keeps its constant diagonal exactly.
    last = (a / 2 + b / 2) + (b / 2 - a / 2) * ((at_a + at_b) / (at_a - at_b))
    coupling = math.sqrt(b - a) / math.sqrt(at_a - at_b)
    if not math.isfinite(last + coupling):
        raise OverflowError(
            f"the Lobatto matrix for a={a!r}, b={b!r} overflows; scale the variable"
        )
    return np.append(alpha[:-1], last), np.append(beta[:-1], coupling)


def kronrod_matrix(alpha: Array, beta: Array, k: int) -> tuple[Array, Array]:
    """Return the Jacobi–Kronrod matrix of order 2k + 1, by Laurie's recurrence.

    Its trailing block of order k must have the eigenvalues of the leading one. The mixed moments
    of the polynomials of the two blocks are swept by antidiagonals, of which two are kept.
    """
    known_a, known_b = 3 * k // 2 + 1, (3 * k + 1) // 2
    centre, scale = alpha[0], 2.0 ** (math.frexp(beta[:known_b].max())[1] - 1)
    a, b = np.zeros((2, 2 * k + 1))
    a[:known_a] = (alpha[:known_a] - centre) / scale
    b[1 : known_b + 1] = (beta[:known_b] / scale) ** 2
    older, newer = np.zeros((2, k // 2 + 2))
    newer[1] = b[k + 1]
    with np.errstate(all="ignore"):
        for m in range(2 * k - 2):
            if m < k - 1:
                i = np.arange((m + 1) // 2, -1, -1)
                terms = (a[i + k + 1] - a[m - i]) * newer[i + 1] + b[i + k + 1] * older[i]
                older[i + 1] = np.cumsum(terms - b[m - i] * older[i + 1])
            else:
                if m == k - 1:
                    older[1:] = older[:-1].copy()
                i = np.arange(m + 1 - k, (m - 1) // 2 + 1)
                j = k - 1 - (m - i)
                terms = (a[m - i] - a[i + k + 1]) * newer[j + 1] - b[i + k + 1] * older[j + 1]
                older[j + 1] = np.cumsum(terms + b[m - i] * older[j + 2])
                last, row = j[-1], (m + 1) // 2 + k + 1
                if m % 2:
                    b[row] = older[last + 1] / older[last + 2]
                else:
                    change = (older[last + 1] - b[row] * older[last + 2]) / newer[last + 2]
                    a[row] = a[m // 2] + change
                older[last + 3 :] = 0
            # The moments grow or decay geometrically, and only their ratios matter.
            size = 2.0 ** math.frexp(max(np.abs(older).max(), np.abs(newer).max()))[1]
            older, newer = newer / size, older / size
        a[2 * k] = a[k - 1] - b[2 * k] * older[1] / newer[1]
    valid = (b[1:] > 0) & np.isfinite(b[1:]) & np.isfinite(a[1:])
    if not valid.all():
        raise ValueError(
            f"the Gauss rule of order k={k} has no Kronrod extension with real nodes and positive "
            f"weights: the square of off-diagonal entry {np.argmin(valid)} is not positive; use "
            f"averaged({k}), which always exists"
        )
    return centre + scale * a, scale * np.sqrt(b[1:])
