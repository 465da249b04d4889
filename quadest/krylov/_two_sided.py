"""The two-sided (nonsymmetric) Lanczos process."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from quadest._checks import Array, as_integer, require_memory
from quadest._config import resolve_workers
from quadest._errors import warn
from quadest.krylov._vectors import (
    BREAKDOWN,
    Rows,
    as_square,
    as_start,
    finite_length,
    length,
    probes_of,
)
from quadest.operators._base import EPS, Linear

__all__ = ["TwoSidedLanczos", "TwoSidedLanczosResult", "collapsed", "two_sided_lanczos"]


def collapsed(cosine: complex, previous: complex) -> bool:
    """Is it a serious breakdown when the cosine between left and right vectors falls so?

    A slow decline is normal and harmless. A fall by a factor ρ in one step puts entries of size
    ‖A‖/ρ into the recurrence.
    """
    return abs(cosine) <= max(1e-5 * abs(previous), 1e-100)


class TwoSidedLanczos:
    """A resumable run from checked, nonzero vectors. Left and right vectors have length one.

    Attributes
    ----------
    diagonal, lower, upper : list
        The entries of T. The last of ``lower`` and of ``upper`` lead to the next vectors.
    cosines : list
        wⱼᴴvⱼ, one more than there are steps.
    longest : float
        The greatest length of a product so far.
    ended : bool
        One of the two Krylov spaces is invariant, so the Gauss rule is exact.
    broken : bool
        The next vectors are orthogonal to each other, and the run cannot go on.
    """

    def __init__(
        self,
        A: Linear,
        size: float,
        u: Array,
        v: Array,
        workers: int = 1,
        *,
        reorthogonalize: bool = False,
        keep_basis: bool = False,
    ) -> None:
        self.A, self.size, self.workers = A, size, workers
        self.reorthogonalize = reorthogonalize
        dtype = complex if A.is_complex else np.result_type(u, v)
        self._current = [(x / length(x)).astype(dtype, copy=False) for x in (v, u)]
        self._previous = self._current
        self._mirrored = A.hermitian and np.array_equal(self._current[0], self._current[1])
        self.cosines: list[Any] = [np.vdot(*self._current[::-1])]
        self.diagonal: list[Any] = []
        self.lower: list[float] = []
        self.upper: list[Any] = []
        self._left_upper: Any = 0.0
        self.bases = [Rows(len(u), dtype) for _ in range(2 * (reorthogonalize or keep_basis))]
        self.ended, self.broken = False, abs(self.cosines[0]) <= BREAKDOWN * EPS
        self.matvecs, self.longest = 0, 0.0

    @property
    def k(self) -> int:
        return len(self.diagonal)

    def advance(self, steps: int) -> None:
        """Go on until ``steps`` steps are done in all, or the run ends or breaks down."""
        while self.k < steps and not (self.ended or self.broken):
            self._step()

    def _step(self) -> None:
        (v, w), cosine = self._current, self.cosines[-1]
        right = self.A.apply(v, workers=self.workers)
        left = (
            right.copy() if self._mirrored else self.A.apply(w, adjoint=True, workers=self.workers)
        )
        self.matvecs += 2 - self._mirrored
        self.longest = max(self.longest, finite_length(right), finite_length(left))
        self.size = max(self.size, self.longest)
        if self.k:
            right -= self.upper[-1] * self._previous[0]
            left -= self._left_upper * self._previous[1]
        alpha = np.vdot(w, right) / cosine
        right -= alpha * v
        left -= np.conj(alpha) * w
        for basis, vector in zip(self.bases, self._current, strict=False):
            basis.append(vector)
        if self.reorthogonalize:
            V, W, cosines = self.bases[0].rows, self.bases[1].rows, np.array(self.cosines)
            for _ in range(2):
                right -= ((W @ right.conj()).conj() / cosines) @ V
                left -= ((V @ left.conj()) / cosines).conj() @ W
        self.diagonal.append(alpha)
        lengths = finite_length(right), finite_length(left)
        self.ended = min(lengths) <= BREAKDOWN * self.A.eps * self.size or (
            self.reorthogonalize and self.k == len(v)
        )
        if self.ended:
            self.lower.append(lengths[0])
            self.upper.append(0 * alpha)
            return
        right /= lengths[0]
        left /= lengths[1]
        self.cosines.append(np.vdot(left, right))
        ratio = self.cosines[-1] / cosine
        self.lower.append(lengths[0])
        self.upper.append(lengths[1] * ratio)
        self._left_upper = np.conj(lengths[0] * ratio)
        self._previous, self._current = self._current, [right, left]
        self.broken = collapsed(self.cosines[-1], cosine)


@dataclass(frozen=True, eq=False, repr=False)
class TwoSidedLanczosResult:
    """The tridiagonal T = WᴴAV after k steps, where WᴴV = I.

    Attributes
    ----------
    diagonal : ndarray of shape (k,)
    lower, upper : ndarray of shape (k − 1,)
        The entries below and above the diagonal.
    mass : float or complex
        uᴴv.
    breakdown : bool
        The run stopped because the next left and right vectors were orthogonal.
    V, W : ndarray of shape (n, k), or None
        The right vectors, of length one, and the left ones, if ``return_basis=True``.
    matvecs : int
        Products with A and with Aᴴ.
    """

    diagonal: Array
    lower: Array
    upper: Array
    mass: Any
    breakdown: bool
    V: Array | None
    W: Array | None
    matvecs: int

    @property
    def iterations(self) -> int:
        """The number of steps, k."""
        return self.diagonal.size

    def toarray(self) -> Array:
        """Return T."""
        return np.diag(self.diagonal) + np.diag(self.lower, -1) + np.diag(self.upper, 1)

    def __repr__(self) -> str:
        return f"TwoSidedLanczosResult(iterations={self.iterations}, breakdown={self.breakdown})"


def two_sided_lanczos(
    A: Any,
    u: Any,
    v: Any,
    steps: int,
    *,
    reorthogonalize: bool = False,
    return_basis: bool = False,
    workers: int | None = None,
) -> TwoSidedLanczosResult:
    """Reduce any square A to tridiagonal form, on the Krylov spaces of (A, v) and (Aᴴ, u).

    Three-term recurrences build biorthogonal bases of the two spaces, and
    uᴴf(A)v ≈ (uᴴv)·f(T)[0, 0], exactly for polynomials of degree below 2k.

    Parameters
    ----------
    A : array_like, sparse matrix, LinearOperator or Operator
        Real or complex, of shape (n, n). A matrix-free A needs ``rmatvec`` unless it is Hermitian.
    u, v : array_like of shape (n,)
        The left and the right starting vector, with uᴴv ≠ 0.
    steps : int
        The order k of T, which is less if a Krylov space ends or the process breaks down.
    reorthogonalize : bool
        Keep the bases biorthogonal to rounding, at the price of storing them.
    return_basis : bool
        Return the vectors too.
    workers : int, optional
        Threads for a sparse A.

    Returns
    -------
    TwoSidedLanczosResult

    Warns
    -----
    ConvergenceWarning
        On a breakdown. `quadest.bilinear` cures one by changing the starting vectors.

    References
    ----------
    Golub and Meurant, *Matrices, Moments and Quadrature with Applications*, section 4.2.

    Examples
    --------
    >>> import numpy as np, quadest as qe
    >>> r = qe.krylov.two_sided_lanczos([[2, 1], [0, 4]], [1, 1], [0, 1], 2)
    >>> round(float(r.mass * np.linalg.inv(r.toarray())[0, 0]), 12)
    0.125
    """
    linear, size = as_square(A, adjoint=True)
    n = linear.shape[0]
    u, v = as_start(u, "u", n), as_start(v, "v", n)
    steps = as_integer(steps, "steps", minimum=1)
    steps = min(steps, n) if reorthogonalize else steps
    require_memory(
        16.0 * steps * (8 + n * bool(reorthogonalize or return_basis)),
        f"a two-sided Lanczos run of {steps} steps",
    )
    process = TwoSidedLanczos(
        linear,
        size,
        u,
        v,
        resolve_workers(workers),
        reorthogonalize=bool(reorthogonalize),
        keep_basis=bool(return_basis),
    )
    if process.broken:
        raise ValueError("u and v must not be orthogonal; add a multiple of u to v")
    mass = length(u) * length(v) * process.cosines[0].item()
    if not 0 < abs(mass) < np.inf:
        raise ValueError("uᴴv is out of the range of double precision; scale u or v")
    process.advance(steps)
    k = process.k
    if k < steps and process.broken:
        warn(f"two-sided Lanczos broke down after {k} steps; change u or v")
    V = W = None
    if return_basis:
        V = process.bases[0].rows.T.copy("F")
        W = process.bases[1].rows.T / np.conj(process.cosines[:k])
    return TwoSidedLanczosResult(
        np.array(process.diagonal),
        np.array(process.lower)[:-1],
        np.array(process.upper)[:-1],
        mass,
        k < steps and process.broken,
        V,
        W,
        process.matvecs + probes_of(A, linear),
    )
