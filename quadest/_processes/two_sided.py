"""The two-sided (nonsymmetric) Lanczos process."""

from typing import Any

import numpy as np

from quadest._kernels.krylov.lanczos import BREAKDOWN
from quadest._linear.base import Linear
from quadest._processes.basis import Rows
from quadest._util.floats import EPS, Array, finite_length, length

__all__ = ["TwoSidedLanczos", "collapsed"]


def collapsed(cosine: complex, previous: complex) -> bool:
    """Is it a serious breakdown when the cosine between left and right vectors falls so?

    A slow decline is normal and harmless. A fall by a factor ρ in one step puts entries of size
    ‖A‖/ρ into the recurrence.
    """
    return abs(cosine) <= max(1e-5 * abs(previous), 1e-100)


class TwoSidedLanczos:
    """A resumable run from checked, nonzero vectors. Left and right vectors have length one.

    A ``persistent`` one goes on from a remainder of the size of rounding errors, which may be real.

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
        persistent: bool = False,
    ) -> None:
        self.A, self.size, self.workers = A, size, workers
        self.reorthogonalize, self._persistent = reorthogonalize, persistent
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

    def _cleaned(self, right: Array, left: Array) -> tuple[float, float]:
        """Take the last vectors out of the remainders once more; return their lengths."""
        for (v, w), cosine in zip(
            (self._current, self._previous), self.cosines[::-1], strict=False
        ):
            right -= np.vdot(w, right) / cosine * v
            left -= np.vdot(v, left) / np.conj(cosine) * w
        return length(right), length(left)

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
        if self.ended and self._persistent and self.k < len(v):
            lengths = self._cleaned(right, left)
            self.ended = min(lengths) < 1e-150 or collapsed(
                complex(np.vdot(left / lengths[1], right / lengths[0])), cosine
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
