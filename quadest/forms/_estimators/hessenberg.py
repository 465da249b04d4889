"""Functions of the small Hessenberg matrices that the processes for a general A leave.

A matrix is given by its diagonals as for `scipy.linalg.solve_banded`, with one below the main one.
"""

import math

import numpy as np
import scipy.linalg

from quadest._engine.integrand import family_of, inverse_power_of
from quadest._engine.request import Request
from quadest._engine.unseen import weighted_surprises
from quadest._linear.base import Stored
from quadest._util.checks import require_memory
from quadest._util.floats import EPS, Array, length
from quadest.functions import Function

__all__ = [
    "dense_hessenberg",
    "first_column",
    "hessenberg_band",
    "inverse_norms",
    "unseen_on_real_axis",
]


def _positions(order: int, above: int) -> tuple[Array, Array]:
    """Return the rows and columns of the entries within the band."""
    rows, columns = np.triu_indices(order, -1)
    inside = columns - rows <= above
    return rows[inside], columns[inside]


def hessenberg_band(H: Array) -> Array:
    rows, columns = _positions(len(H), len(H) - 1)
    band = np.zeros((len(H) + 1, len(H)), H.dtype)
    band[len(H) - 1 + rows - columns, columns] = H[rows, columns]
    return band


def dense_hessenberg(band: Array) -> Array:
    above, order = len(band) - 2, band.shape[1]
    require_memory(160.0 * order**2, "f of the projected matrix", "lower maxiter")
    rows, columns = _positions(order, above)
    H = np.zeros((order, order), band.dtype)
    H[rows, columns] = band[above + rows - columns, columns]
    return H


def first_column(
    request: Request, band: Array, left: Array, radius: float, weights: Array | float = 1.0
) -> tuple[Array, Array]:
    """Return f(H + shift·I)e₁ as [shift, row], and the rounding errors of leftᴴ times that.

    They are those of a change of A by ``radius``, in a basis whose vectors have the lengths
    ``weights``. Where f has no value on the matrix, the column is NaN.
    """
    f, shifts, order = request.f, request.shifts, band.shape[1]
    require_memory(64.0 * len(shifts) * order, f"the rules of {len(shifts)} shifts")
    Y, changes = np.full((len(shifts), order), np.nan, complex), np.zeros(len(shifts))
    if not np.isfinite(band).all():
        return Y, changes
    radii, reach = radius + EPS * abs(shifts), length(weights * left)
    family, parameter = family_of(f)
    rows = np.zeros(len(shifts))  # ‖leftᴴf(H)‖, which meets the rounding errors of the first vector
    if power := inverse_power_of(f):
        for slot, shift in enumerate(shifts):
            if (solved := _inverse_powers(band, shift, left, power)) is not None:
                rights, lefts = solved
                Y[slot] = rights[-1]
                for x, y in zip(rights, reversed(lefts), strict=True):
                    changes[slot] += radii[slot] * length(weights * x) * length(weights * y)
    elif family == "exp":
        # The exponential of the matrix alone may be out of range where that of a shift is not.
        exponent = parameter * dense_hessenberg(band)
        centre = np.linalg.eigvals(exponent).real.max()
        F = scipy.linalg.expm(exponent - centre * np.eye(order))
        factors = np.exp(centre + parameter * shifts)
        Y[:], rows = factors[:, None] * F[:, 0], factors * length(left.conj() @ F)
        changes = abs(parameter) * radii * reach * [length(weights * y) for y in Y]
    elif family:
        H = dense_hessenberg(band)
        for slot, shift in enumerate(shifts):
            F, slope = _log_or_power(H + shift * np.eye(order), family, parameter)
            Y[slot], rows[slot] = F[:, 0], length(left.conj() @ F)
            changes[slot] = radii[slot] * reach * length(weights * slope)
    else:
        nodes, vectors = np.linalg.eig(dense_hessenberg(band))
        coordinates = np.linalg.lstsq(vectors, np.eye(order, 1)[:, 0], rcond=0)[0]
        # Nearly parallel eigenvectors show as large coordinates, or as a residual.
        residual = length(vectors @ coordinates - np.eye(order, 1)[:, 0])
        for slot, shift in enumerate(shifts):
            values, moved = (_values(f, nodes + shift + step) for step in (0, radii[slot]))
            Y[slot] = vectors @ (values * coordinates)
            rows[slot] = length(left.conj() @ vectors * values)
            terms = (abs(moved - values) + 8 * EPS * abs(values)) @ abs(coordinates)
            changes[slot] = reach * (terms + (np.inf if residual > 1e-3 else 0.0))
    sums = EPS * math.sqrt(16 + order) * reach * np.array([length(weights * y) for y in Y])
    return Y, 2 * changes + sums + 4 * request.A.eps * rows


def unseen_on_real_axis(request: Request, H: Array, size: float, power: float) -> Array | None:
    """Return `unseen_error` for each shift, or None if the spectrum is not close to the real axis.

    H has one row more than columns, and ``size`` is about the norm of A.
    """
    k = H.shape[1]
    if not np.isfinite(H).all():
        return None
    ritz = np.linalg.eigvals(H[:-1])
    real = abs(ritz.imag) <= np.ptp(ritz.real) / 20
    # Two-sided Lanczos has some complex Ritz values even if the spectrum is real.
    if not (2 * real.sum() > k or (request.A.hermitian and real.any())):
        return None

    def weights(points: Array) -> Array:
        """The Christoffel function, from the polynomials that make the basis."""
        values = np.ones((k + 1, len(points)), H.dtype)
        for j in range(k):
            values[j + 1] = (points * values[j] - H[: j + 1, j] @ values[: j + 1]) / H[j + 1, j]
        return np.nan_to_num((abs(values) ** 2).sum(axis=0) ** -power)

    reach = size if isinstance(request.A, Stored) else 2 * size
    parts = [
        Function(lambda t: _values(request.f, t).real),
        Function(lambda t: _values(request.f, t).imag),
    ]
    nodes, coupling = ritz.real[real], abs(H[-1, -1])
    return np.array([
        sum(weighted_surprises(f, weights, nodes, coupling, shift, -reach, reach) for f in parts)
        for shift in request.shifts.tolist()
    ])  # fmt: skip


def inverse_norms(band: Array, shifts: Array) -> Array:
    """Estimate each ‖(H + shift·I)⁻¹‖ from below, by two steps of inverse iteration.

    One step alone misses a small eigenvalue of little weight, on which a rule stalls.
    """
    norms = np.full(len(shifts), np.nan)
    for slot, shift in enumerate(shifts if np.isfinite(band).all() else ()):
        if (solved := _inverse_powers(band, shift, np.zeros(band.shape[1]), 2)) is not None:
            once, twice = map(length, solved[0])
            norms[slot] = max(once, twice / once) if once and np.isfinite(twice) else once
    return norms


def _inverse_powers(
    band: Array, shift: float, left: Array, power: int
) -> tuple[list[Array], list[Array]] | None:
    """Return H⁻ʲe₁ and H⁻ʲᴴ·left for j up to the power, or None if H + shift·I is singular."""
    above, order = len(band) - 2, band.shape[1]
    padded = np.zeros((above + 3, order), np.result_type(band, left))
    padded[1:] = band
    padded[above + 1] += shift
    factorize, solve = scipy.linalg.get_lapack_funcs(("gbtrf", "gbtrs"), (padded,))
    factors, pivots, info = factorize(padded, 1, above)
    if info:
        return None
    rights, lefts = [np.eye(order, 1)[:, 0]], [left]
    for _ in range(power):
        rights.append(solve(factors, 1, above, rights[-1], pivots)[0])
        lefts.append(solve(factors, 1, above, lefts[-1], pivots, trans=2)[0])
    return rights[1:], lefts[1:]


def _log_or_power(H: Array, family: str, p: float) -> tuple[Array, Array]:
    """Return f(H) and the first column of f′(H), on the principal branch.

    Schur's form serves where eigenvectors are nearly or wholly dependent.
    """
    identity = np.eye(len(H))
    if family == "power" and p.is_integer():
        lower = np.linalg.matrix_power(H, max(int(p) - 1, 0))
        return (H @ lower if p else identity), p * lower[:, 0]
    size = abs(H).max() or 1.0
    T, Q = scipy.linalg.schur(H / size)
    if T.dtype.kind == "f":
        T, Q = scipy.linalg.rsf2csf(T, Q)
    if not abs(T.diagonal()).min() > EPS:
        return np.nan * identity, np.nan * identity[0]
    logarithm, start = _triangular_log(T), Q[0].conj()
    if not np.isfinite(logarithm).all():
        return np.nan * identity, np.nan * identity[0]
    if family == "log":
        F, slope = logarithm + math.log(size) * identity, start
    else:
        F = np.float64(size) ** p * scipy.linalg.expm(p * logarithm)
        slope = p * (F @ start)
    slope = scipy.linalg.solve_triangular(T, slope, check_finite=False) / size
    return Q @ F @ Q.conj().T, Q @ slope


def _triangular_log(T: Array) -> Array:
    """Take square roots until T is near I, where Gauss's rule for ∫X(I + tX)⁻¹dt is exact.

    SciPy's ``logm`` does the same, but chooses its degree by a norm estimate that draws from
    NumPy's global generator. That would advance the caller's stream, and make results vary.
    """
    identity, roots = np.eye(len(T)), 0
    while 0.25 < abs(T - identity).sum(axis=0).max() < np.inf and roots < 100:
        T, roots = scipy.linalg.sqrtm(T), roots + 1
    X, total = T - identity, np.zeros_like(T)
    if not abs(X).max() <= 0.25:
        return np.nan * X
    for node, weight in zip(*np.polynomial.legendre.leggauss(8), strict=True):
        total += weight / 2 * scipy.linalg.solve_triangular(identity + (node + 1) / 2 * X, X)
    return np.asarray(2.0**roots * total)


def _values(f: Function, nodes: Array) -> Array:
    """Return a caller's f at the Ritz values, as real numbers if it takes no others."""
    try:
        values = np.asarray(f.function(nodes.astype(complex)))
    except TypeError as error:
        if np.iscomplexobj(nodes) and abs(nodes.imag).max() > 1e-10 * abs(nodes).max():
            raise TypeError(
                f"f={f.name} must take an array of complex numbers, as the Ritz values of this "
                'method are; for a Hermitian A, use method="polarization" or "block"'
            ) from error
        values = np.array([f.function(t) for t in nodes.real])
    if values.shape != nodes.shape or values.dtype.kind not in "biufc":
        raise TypeError(
            f"f must return one number for each point, but for an array of shape {nodes.shape} "
            f"it returned {values.dtype} values of shape {values.shape}"
        )
    return values.astype(complex)
