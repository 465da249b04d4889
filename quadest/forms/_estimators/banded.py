"""Functions of the small Hermitian band matrices that Lanczos processes leave.

A matrix is given by its lower band: ``band[i - j, j]`` is the entry (i, j).
"""

import math

import numpy as np
import scipy.linalg
import scipy.sparse as sp

from quadest._engine.integrand import evaluate, inverse_power_of
from quadest._engine.request import Request
from quadest._engine.spectrum import contradiction, radau_nodes
from quadest._engine.unseen import unseen_error
from quadest._linear.operator import as_hermitian
from quadest._processes.lanczos import lanczos_setup, start
from quadest._util.checks import require_memory
from quadest._util.floats import EPS, Array, column_lengths

__all__ = ["action", "factor_beyond", "jacobi_matrix", "ritz_error", "solve", "unseen_errors"]


def _cholesky(band: Array, shift: float, sign: int = 1) -> Array | None:
    """Return the factor of sign·(T + shift·I), or None if that is not positive definite."""
    shifted = sign * band
    shifted[0] += sign * shift
    try:
        return np.asarray(scipy.linalg.cholesky_banded(shifted, lower=True, check_finite=False))
    except np.linalg.LinAlgError:
        return None


def solve(factor: Array, B: Array) -> Array:
    return np.asarray(scipy.linalg.cho_solve_banded((factor, True), B, check_finite=False))


def ritz_error(request: Request, band: Array, end: int) -> Exception:
    """Return the error for an extreme eigenvalue of T that cannot be one of A."""
    size, index = abs(band).max() or 1.0, end * (band.shape[1] - 1)
    ritz = scipy.linalg.eigvals_banded(
        band[: band.shape[1]] / size, lower=True, select="i", select_range=(index, index)
    )
    return contradiction(request, end, float(ritz[0]) * size)


def factor_beyond(request: Request, band: Array, end: int, radius: float) -> tuple[float, Array]:
    """Return a node z just outside a finite end of the spectrum, and the factor of ±(T − z·I).

    The node keeps clear of Ritz values that rounding has carried past the end. One that is further
    out disproves the spectrum.
    """
    # A block's Gram–Schmidt loses several times what a step on one vector does.
    for node in radau_nodes(request.spectrum[end], end, band.shape[1], 8 * radius):
        if (factor := _cholesky(band, -node, 1 - 2 * end)) is not None:
            return node, factor
    raise ritz_error(request, band, end)


def action(request: Request, band: Array, B: Array, radius: float) -> tuple[Array, Array]:
    """Return f(T + shift·I)B as [shift, row, column], and the rounding errors of Bᴴf(T + shift·I)B.

    They are those of a change of T by ``radius``. Both are NaN for a shift that puts an eigenvalue
    of T on or beyond an open end of the domain of f.
    """
    shifts, order = request.shifts, band.shape[1]
    require_memory(4.0 * len(shifts) * B.nbytes, f"the rules of {len(shifts)} shifts")
    Y = np.full((len(shifts), *B.shape), np.nan, np.result_type(band, B))
    changes = np.full((len(shifts), B.shape[1]), np.nan)
    radii = radius + EPS * abs(shifts)
    if power := inverse_power_of(request.f):
        for slot, shift in enumerate(shifts):
            if (factor := _cholesky(band, shift)) is not None:
                y = B
                for _ in range(power):
                    y = solve(factor, y)
                Y[slot] = y
                changes[slot] = power * abs((B.conj() * solve(factor, radii[slot] * y)).sum(axis=0))
    else:
        nodes, vectors = _decompose(band)
        coordinates = vectors.conj().T @ B
        for slot, shift in enumerate(shifts):
            if (values := _values(request, nodes + shift, radii[slot])) is not None:
                Y[slot] = vectors @ (values[0][:, None] * coordinates)
                changes[slot] = abs(values[1:] - values[0]).max(axis=0) @ abs(coordinates) ** 2
    roots = np.sqrt(changes)
    sums = EPS * math.sqrt(16 + order) * column_lengths(Y)[:, :, None] * column_lengths(B)
    return Y, 2 * roots[:, :, None] * roots[:, None, :] + sums + sums.transpose(0, 2, 1)


def _decompose(band: Array) -> tuple[Array, Array]:
    order, size = band.shape[1], abs(band).max() or 1.0
    require_memory(4.0 * band.itemsize * order**2, "f of the projected matrix", "lower maxiter")
    if len(band) == 2 and band.dtype.kind == "f" and order > 1:
        nodes, vectors = scipy.linalg.eigh_tridiagonal(band[0] / size, band[1, :-1] / size)
        return size * nodes, vectors
    T = np.zeros((order, order), band.dtype)
    for offset, diagonal in enumerate(band[:order]):
        T.ravel()[offset * order :: order + 1] = diagonal[: order - offset]
    nodes, vectors = np.linalg.eigh(T)
    return nodes, vectors


def _values(request: Request, nodes: Array, radius: float) -> Array | None:
    """Return f at the ascending nodes, and at their neighbours on each side."""
    f = request.f
    low, high = f.domain
    if not f.closed and (nodes[0] <= low or nodes[-1] >= high):
        return None
    # At a closed end, the caller has checked that the nodes are within rounding of the domain.
    nodes = np.clip(nodes, low, high)
    left, right = (np.maximum(nodes - radius, nodes / 2 + low / 2), nodes + radius)
    points = np.concatenate([nodes, left, np.minimum(right, nodes / 2 + high / 2)])
    return evaluate(f, points).reshape(3, -1)


def unseen_errors(request: Request, alpha: Array, beta: Array, power: float = 1.0) -> Array:
    """Return `unseen_error` for each shift."""
    ritz = scipy.linalg.eigvalsh_tridiagonal(alpha, beta[:-1]) if len(alpha) > 1 else alpha
    shifts = request.shifts.tolist()
    return np.array(
        [unseen_error(request.f, alpha, beta, ritz, s, *request.spectrum, power) for s in shifts]
    )


def jacobi_matrix(band: Array, vector: Array, steps: int, radius: float) -> tuple[Array, Array]:
    """Return alpha and beta of up to this many Lanczos steps on the band matrix."""
    order = band.shape[1]
    lower = sp.dia_array((band, -np.arange(len(band))), shape=(order, order)).tocsr()
    matrix = lower + sp.tril(lower, -1).conj().T
    setup = lanczos_setup(*as_hermitian(matrix), complex_vectors=vector.dtype.kind == "c")
    process = setup.process(1, 1)
    start(process, vector[:, None])
    process.advance(steps)
    alpha, beta, _ = process.coefficients(0)
    return alpha / process.scale, np.maximum(beta / process.scale, radius)
