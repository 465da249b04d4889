"""Rules on two-sided Lanczos and BiCG, and the cure of their breakdowns."""

import math
from abc import abstractmethod
from collections.abc import Iterator
from typing import Any

import numpy as np

from quadest._engine.integrand import inverse_power_of, is_steep
from quadest._engine.request import Request
from quadest._linear.base import Linear, Stored
from quadest._linear.operator import as_linear
from quadest._processes.bicg import BiCG, Precondition
from quadest._processes.two_sided import TwoSidedLanczos
from quadest._util.checks import as_choice
from quadest._util.floats import EPS, Array, column_lengths, length
from quadest.forms._estimators.base import Estimator, Reading
from quadest.forms._estimators.hessenberg import (
    dense_hessenberg,
    first_column,
    inverse_norms,
    unseen_on_real_axis,
)

__all__ = ["BiCGRule", "TwoSidedRule", "as_precondition"]

# Starting vectors closer to orthogonal than this are split.
_LEAST_COSINE = 1e-3


class _Split(Estimator):
    """uᴴf(A)v as a sum of terms weight·uᴴf(A)x, each from a run of its own.

    For any z and δ, v = δ(z + v/δ) − δz. Golub and Meurant (section 7.3) take z = u, which serves
    when u and v are orthogonal. A breakdown needs a vanishing Hankel determinant of the moments
    uᴴAʲx, so a z in general position cures any other.
    """

    def __init__(self, request: Request, u: Array, v: Array, delta: float | None = None) -> None:
        super().__init__(request)
        self.u, self.splits = u, self._splits(u, v, delta)
        self.spent = 0
        self.terms: list[tuple[float, Any]] = []
        self._restart()

    @abstractmethod
    def _start(self, x: Array) -> tuple[float, Any]:
        """Return a run from u and x, after the factor that its rule lacks."""

    @abstractmethod
    def _rule(self, run: Any, k: int) -> tuple[Array, Array, Array]:
        """Return a run's value, rounding error and `Reading.residual_error` for each shift."""

    def _can_go_direct(self, u: Array, v: Array) -> bool:
        return True

    def _splits(
        self, u: Array, v: Array, delta: float | None
    ) -> Iterator[list[tuple[float, Array]]]:
        if delta is not None:
            yield [(delta, u + v / delta), (-delta, u)]
        elif self._can_go_direct(u, v):
            yield [(1.0, v)]
        # Half the length of u keeps z + v/δ well away from the orthogonal complement of u.
        delta = 2 * length(v) / length(u)
        yield [(delta, u + v / delta), (-delta, u)]
        for seed in range(2):
            noise = np.random.default_rng(seed).standard_normal(len(u))
            z = u + noise * (0.4 * length(u) / length(noise))
            yield [(delta, z + v / delta), (-delta, z)]

    def _restart(self) -> bool:
        """Move on to the next split that can start, if there is one."""
        for split in self.splits:
            started = [(weight, *self._start(x)) for weight, x in split if x.any()]
            if all(abs(run.cosines[0]) >= _LEAST_COSINE for _, _, run in started):
                self.spent += sum(run.matvecs for _, run in self.terms)
                self.terms = [(weight * factor, run) for weight, factor, run in started]
                self.readings.clear()
                return True
        return False

    def advance(self, steps: int) -> None:
        broken = True
        while broken:
            broken = not self.terms
            for _, run in self.terms:
                run.advance(0 if broken else steps)
                broken |= run.broken and run.k < steps
            if broken and not self._restart():
                self.trouble = (
                    'the process broke down, also from other vectors; try method="arnoldi"'
                )
                break
        runs = [run for _, run in self.terms]
        self.k = max((run.k for run in runs), default=0)
        if self.trouble:
            self.k = min((run.k for run in runs if not run.ended), default=0)
        self.ended = not self.trouble and all(run.ended for run in runs)
        self.matvecs = self.spent + sum(run.matvecs for run in runs)

    def evaluate(self, k: int) -> Reading:
        rules = np.array(
            [weight * np.array(self._rule(run, min(k, run.k))) for weight, run in self.terms]
        )
        _, noise, residual_error = abs(rules).sum(axis=0)[:, None]
        return Reading(rules[:, 0].sum(axis=0)[None], noise, rules[:, 0], residual_error)

    def distance(self, new: Reading, old: Reading) -> Array:
        moves = abs(new.fingerprint - old.fingerprint)
        moves[[run.ended for _, run in self.terms]] = 0
        return np.asarray(moves.sum(axis=0)[None])


class TwoSidedRule(_Split):
    """(uᴴv)·f(T)[0, 0], with the Radau and Lobatto rules of Golub and Meurant, section 6.5."""

    def _can_go_direct(self, u: Array, v: Array) -> bool:
        """A Hermitian A is safer with close vectors, whose measure is nearly positive."""
        close = bool(2 * abs(np.vdot(u, v)) >= length(u) * length(v))
        return close or not self.request.A.hermitian

    def _start(self, x: Array) -> tuple[float, TwoSidedLanczos]:
        request = self.request
        run = TwoSidedLanczos(
            request.A,
            request.enclosure.norm,
            self.u,
            x,
            request.workers,
            reorthogonalize=request.reorthogonalize,
            persistent=is_steep(request.f),
        )
        return length(self.u) * length(x), run

    @staticmethod
    def _growth(run: TwoSidedLanczos, k: int) -> Array:
        """Return the size of each step's terms, relative to A."""
        entries = np.abs(run.diagonal[:k]) + np.abs([0, *run.upper[: k - 1]])
        return np.asarray(1 + entries / (run.longest or 1.0))

    def retry(self) -> bool:
        """A near breakdown by a factor ρ costs about ε/ρ², and other vectors may have none."""
        near = any(run.k and self._growth(run, run.k).max() > 30 for _, run in self.terms)
        return near and self._restart()

    @staticmethod
    def _band(run: TwoSidedLanczos, k: int) -> Array:
        """Return T and one more column, with opposite entries scaled to equal moduli."""
        upper = np.array(run.upper[:k])
        band = np.zeros((3, k + 1), upper.dtype)
        band[1, :k] = run.diagonal[:k]
        band[2, :k] = np.sqrt(abs(upper)) * np.sqrt(run.lower[:k])
        band[0, 1:] = band[2, :k] * (upper / np.where(upper == 0, 1.0, abs(upper)))
        return band

    def _column(self, run: TwoSidedLanczos, band: Array, weights: Any = 1.0) -> tuple[Array, Array]:
        left, radius = np.eye(band.shape[1], 1)[:, 0], run.A.eps * run.size
        Y, noise = first_column(self.request, band, left, radius, weights)
        return run.cosines[0] * Y, noise

    def _rule(self, run: TwoSidedLanczos, k: int) -> tuple[Array, Array, Array]:
        band = self._band(run, k)[:, :k]
        coupling, band[2, -1] = abs(band[2, -1]), 0
        # Near a breakdown the vectors of this scaling are long, and a step's terms are large.
        terms = self._growth(run, k)
        weights = np.sqrt(terms * abs(run.cosines[0] / np.array(run.cosines[:k])))
        Y, noise = self._column(run, band, weights)
        residual_error, power = np.zeros(len(Y)), inverse_power_of(self.request.f)
        if not power:  # T is then far from normal, and f(T) is itself ill-conditioned.
            noise += EPS * terms.max() ** 2 * column_lengths(Y.T)
        elif power == 1 and coupling:
            residuals = abs(coupling * Y[:, -1]) ** 2 / abs(run.cosines[0] * run.cosines[k])
            residual_error = residuals * inverse_norms(band, self.request.shifts)
        return Y[:, 0], noise, residual_error

    def unseen(self) -> Array | None:
        total = np.zeros((1, len(self.request.shifts)))
        for weight, run in self.terms:
            if not run.ended:
                H = dense_hessenberg(self._band(run, run.k))[:, :-1]
                if (errors := unseen_on_real_axis(self.request, H, run.size, 1.0)) is None:
                    return None
                total += abs(weight) * errors
        return total

    def other_rules(self, k: int) -> Array:
        total = sum(weight * self._prescribed(run, min(k, run.k)) for weight, run in self.terms)
        return np.asarray(total)[:, None]

    def _prescribed(self, run: TwoSidedLanczos, k: int) -> Array:
        """Return the rules with a node at the given lower end, at the upper one, and at both."""
        rules = np.full((3, len(self.request.shifts)), np.nan, complex)
        band, margin = self._band(run, k), 16 * run.A.eps * run.size
        a, b = self.request.given[0] - margin, self.request.given[1] + margin
        pivots = band[1, 0] - np.array([a, b])
        for j in range(1, k):
            pivots = band[1, j] - [a, b] - band[0, j] * (band[2, j - 1] / pivots)
        for rule, node, pivot in zip(rules, (a, b), pivots, strict=False):
            if math.isfinite(node):
                band[1, k] = node + band[0, k] * (band[2, k - 1] / pivot)
                rule[:] = self._column(run, band)[0][:, 0]
        if math.isfinite(b - a):
            band[0, k], band[2, k - 1] = 1 / (1 / pivots[0] - 1 / pivots[1]), b - a
            band[1, k] = a + band[0, k] * (band[2, k - 1] / pivots[0])
            rules[2] = self._column(run, band)[0][:, 0]
        return rules


class BiCGRule(_Split):
    """The same Gauss rule for f="inv", from coupled two-term recurrences and with M."""

    def __init__(
        self, request: Request, u: Array, v: Array, delta: float | None, M: Precondition
    ) -> None:
        self.M = M
        super().__init__(request, u, v, delta)

    def _start(self, x: Array) -> tuple[float, BiCG]:
        request = self.request
        size, shift = request.enclosure.norm, float(request.shifts[0])
        return 1.0, BiCG(request.A, size, shift, self.u, x, self.M, request.workers)

    def _rule(self, run: BiCG, k: int) -> tuple[Array, Array, Array]:
        value, noise, residual_error = np.array(
            [[run.sums[k - 1]], [run.noises[k - 1]], [run.residual_errors[k - 1]]]
        )
        return value, noise, residual_error


def as_precondition(M: Any, A: Linear, shift: float, workers: int) -> tuple[Precondition, bool]:
    """Check an M that need not be Hermitian; return its product, and whether it is complex."""
    if M is None:
        return (lambda x, adjoint: x), False
    if not isinstance(M, str):
        inverse, size = as_linear(M, "M")
        if inverse.shape != A.shape:
            raise ValueError(f"M must have the shape of A, {A.shape}, but has {inverse.shape}")
        if not size:
            raise ValueError("M must be nonsingular, but is zero")
        return (
            lambda x, adjoint: inverse.apply(x, adjoint=adjoint, workers=workers) / size
        ), inverse.is_complex
    as_choice(M, "M", ["jacobi"])
    if not isinstance(A, Stored):
        raise ValueError('M="jacobi" needs the entries of A, which is not stored; pass a matrix')
    diagonal = A.matrix().diagonal() + shift
    if not diagonal.all():
        i = int(abs(diagonal).argmin())
        raise ValueError(f'M="jacobi" needs a nonzero diagonal, but entry {i} is zero; leave M out')
    factors = abs(diagonal).min() / diagonal
    both = factors, factors.conj()
    return (lambda x, adjoint: both[adjoint] * x), False
