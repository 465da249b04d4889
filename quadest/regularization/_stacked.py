"""The route that iterates on A and L stacked, for one mu at a time. It never inverts L."""

import math
from collections.abc import Callable
from functools import cached_property

import numpy as np

from quadest._factors.explicit import Unavailable
from quadest._util.floats import Array, length, real_dots, without
from quadest._util.progress import Progress
from quadest.regularization._cosine import Cosine
from quadest.regularization._difference import Difference
from quadest.regularization._problem import Problem
from quadest.regularization._reduction import Solved
from quadest.regularization._sampling import Route, Sample
from quadest.regularization._settings import PROBES, Settings

__all__ = ["Stacked"]

# The error of a sample's solves in the energy norm, beside the misfit of b or the fit of a probe.
_DATA_TOLERANCE, _PROBE_TOLERANCE = 3e-3, 1.5e-2
# The signs that the probes have together. Their error falls with the root of this.
_SIGNS = 2**15
# The nanoseconds of one sample beyond which a search does not go on without a reason.
_DEAR = 2e7


class _Iteration:
    """Preconditioned conjugate gradients on the normal equations, for each column of B.

    ``R`` is the residual, ``G`` the negative gradient, and ``rho`` its square under M.
    """

    def __init__(self, route: "Stacked", mu: float, B: Array, X: Array | None) -> None:
        self._route, self._mu, problem = route, mu, route.problem
        self.R = B.copy() if X is None else B - problem.apply(X)
        G = problem.apply(self.R, True)
        self.X = np.zeros_like(G) if X is None else X.copy()
        self.G = G if X is None else G - mu * problem.penalize(problem.penalize(X), True)
        if self.G.dtype != self.R.dtype or self.G.dtype != self.X.dtype:
            self.R, self.X, self.G = (M.astype(complex) for M in (self.R, self.X, self.G))
        self._P = route.precondition(self.G, mu)
        self.rho, self.steps = real_dots(self.G, self._P), 0
        #: How far each step has lowered the objective, which is the squared energy of the error.
        self.gains: list[Array] = []

    def step(self) -> None:
        problem, mu, P = self._route.problem, self._mu, self._P
        image, rough = problem.apply(P), problem.penalize(P)
        curvature = real_dots(image, image) + mu * real_dots(rough, rough)
        if not np.isfinite(curvature).all():
            raise OverflowError("the iteration overflowed; scale A or L")
        lengths = np.divide(self.rho, curvature, out=np.zeros(len(curvature)), where=curvature > 0)
        self.X = self.X + lengths * P
        self.R = self.R - lengths * image
        self.G = self.G - lengths * (
            problem.apply(image, True) + mu * problem.penalize(rough, True)
        )
        Z = self._route.precondition(self.G, mu)
        rho = real_dots(self.G, Z)
        self._P = Z + np.divide(rho, self.rho, out=np.zeros(len(rho)), where=self.rho > 0) * P
        self.gains.append(lengths * self.rho)
        self.rho, self.steps = rho, self.steps + 1
        self._route.count(P.shape[1])

    def energy(self) -> Array:
        """Estimate the squared error by what the last quarter of the steps has gained."""
        recent = self.gains[-max(len(self.gains) // 4, 2) :]
        if len(recent) < 2:
            return np.where(self.rho > 0, np.inf, 0.0)
        half = len(recent) // 2
        then, now = np.sum(recent[-2 * half : -half], axis=0), np.sum(recent[-half:], axis=0)
        rate = np.minimum(now / np.maximum(then, 1e-300), 0.9)
        return np.asarray(2 * now * rate / (1 - rate))


class Stacked(Route):
    """``watch`` hears the nanoseconds that have been spent, and may raise to end the route."""

    name, sampled = "stacked", True

    def __init__(
        self, problem: Problem, settings: Settings, progress: Progress,
        watch: Callable[[float], None] | None = None,
    ) -> None:  # fmt: skip
        super().__init__(problem)
        self._settings, self._progress, self._watch, self._work = settings, progress, watch, 0.0
        self.set_span(1e-12, 1e14)
        self._cosine = (
            Cosine(problem.L, problem.apply, problem.workers)
            if isinstance(problem.L, Difference)
            else None
        )
        self.certified = problem.L is None or self._cosine is not None
        self.unpenalized = problem.Q.shape[1]
        self._solutions: dict[float, Array] = {}
        if self._cosine is not None:
            self._Q, self._fit, _ = problem.null_fit(problem.penalty.null)
            self._pull = problem.apply(self._Q, True)
            self.unpenalized += self._Q.shape[1]

    def precondition(self, G: Array, mu: float) -> Array:
        return G if self._cosine is None else self._cosine.solve(G, mu)

    def count(self, vectors: int) -> None:
        self.steps += 1
        self._work += vectors * (2 * self.problem.A.product_cost(vectors) + 100 * len(self.B))
        if self._watch is not None:
            self._watch(self._work)

    @cached_property
    def _probes(self) -> Array:
        problem, m = self.problem, len(self.B)
        count = self._settings.probes or min(math.ceil(_SIGNS / problem.rows), PROBES)
        self.sampled = count < m
        signs = self._settings.rng.choice([-1.0, 1.0], (m, count)) if self.sampled else np.eye(m)
        signs = without(problem.Q, problem.idle.remove(signs))
        signs = signs if self._cosine is None else without(self._Q, signs)
        return np.asarray(
            signs * math.sqrt(max(problem.rows - self.unpenalized, 0)) / (length(signs) or 1)
        )

    def _guess(self, mu: float) -> Array | None:
        nearest = min(self._solutions, key=lambda known: abs(math.log(known / mu)), default=None)
        return None if nearest is None else self._solutions[nearest]

    def _sample(self, mu: float) -> tuple[Array, Array, float, float]:
        p, Z, before = self.B.shape[1], self._probes, self._work
        run = _Iteration(self, mu, B := np.hstack([self.B, Z]), self._guess(mu))
        masses = real_dots(B, B)
        for _ in range(self._settings.stop.maxiter):
            run.step()
            # The gradient turns this product into the objective, with no product by L.
            misfit, objective = (
                real_dots(run.R, run.R),
                real_dots(B, run.R) - real_dots(run.X, run.G),
            )
            sizes = np.minimum(objective, masses - objective)
            sizes[:p] = misfit[:p] * (_DATA_TOLERANCE / _PROBE_TOLERANCE) ** 2
            if (run.energy() <= _PROBE_TOLERANCE**2 * sizes + 1e-26 * masses).all():
                break
        else:
            raise Unavailable(
                ValueError(f"maxiter is too small to solve for mu={mu:.3g}; raise it")
            )
        self._solutions[mu] = run.X
        while len(self._solutions) > max(self._settings.memory // run.X.nbytes, 1):
            del self._solutions[next(iter(self._solutions))]
        self.is_dear = self._work - before > _DEAR or run.steps > 300
        fitted, fit = (masses - objective)[p:].sum(), (B - run.R)[:, p:]
        return (
            objective[:p],
            misfit[:p],
            self.unpenalized + fitted,
            self.unpenalized + length(fit) ** 2,
        )

    def sample(self, mu: Array) -> Sample:
        return Sample(
            *(np.array(field).T for field in zip(*map(self._sample, mu.tolist()), strict=True))
        )

    def _errors(self, run: _Iteration, mu: float) -> Array:
        """Bound ‖L(x − x_exact)‖, or estimate it, after fitting the null space of L exactly.

        With a gradient g that is orthogonal to that space, mu‖Le‖² ≤ eᴴg ≤ ‖Le‖·‖L⁺ᴴg‖.
        """
        if self._cosine is None:
            squares = real_dots(run.G, run.G) / mu if self.certified else 4 * run.energy()
            return np.asarray(np.sqrt(squares / mu))
        G = run.G - self._pull @ (self._fit.conj().T @ run.G)
        return np.asarray(np.linalg.norm(self.problem.penalty.adjoint(G), axis=0) / mu)

    def solve(self, mu: float, columns: Array) -> list[Solved]:
        problem, stop, guess = self.problem, self._settings.stop, self._guess(mu)
        if not mu:
            raise Unavailable(ValueError('mu must be positive for method="stacked"'))
        run = _Iteration(self, mu, self.B[:, columns], None if guess is None else guess[:, columns])
        due = np.full(len(columns), np.inf)
        while True:
            # A test costs nearly a step, so the next is due when this one predicts success.
            if (run.rho <= due).all() or run.steps == stop.maxiter or run.steps % 8 == 0:
                errors, sizes = (
                    self._errors(run, mu),
                    np.linalg.norm(problem.penalize(run.X), axis=0),
                )
                noise = 8 * problem.A.eps * (problem.norm**2 * (1 + mu / self.start))
                exact = np.linalg.norm(run.G, axis=0) <= noise * np.linalg.norm(run.X, axis=0)
                met = (errors <= stop.rtol * sizes) | exact
                with np.errstate(all="ignore"):
                    self._progress.show(mu=mu, accuracy=(errors / sizes).max())
                    due = np.where(
                        met, np.inf, np.nan_to_num(run.rho * (stop.rtol * sizes / errors) ** 2)
                    )
                if met.all() or run.steps == stop.maxiter:
                    break
            run.step()
            self._progress(1)
        X, R = run.X, run.R
        if self._cosine is not None:
            free = self._fit.conj().T @ run.G
            X, R = X + self._fit @ free, R - self._Q @ free
        fields = X.T, np.linalg.norm(R, axis=0).tolist(), errors.tolist(), met.tolist()
        return [Solved(*row, run.steps) for row in zip(*fields, strict=True)]
