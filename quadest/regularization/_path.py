"""One bidiagonalization that serves every mu."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from numpy.typing import ArrayLike
from scipy.linalg import norm as length

from quadest._checks import Array, as_choice, as_integer, as_real, as_real_array
from quadest._errors import warn
from quadest._progress import progress_bar
from quadest.forms._bounds import Bounds
from quadest.regularization._criteria import ROOT_POWERS, Criterion, criterion_for
from quadest.regularization._enclosures import enclose, in_units, plain_form
from quadest.regularization._engine import Engine
from quadest.regularization._iterative import Iterative
from quadest.regularization._results import Choice, TikhonovSolution
from quadest.regularization._roots import find_root
from quadest.regularization._search import default_range, find_minimum
from quadest.regularization._standard_form import StandardForm
from quadest.regularization._svd import Svd

__all__ = ["TikhonovPath", "step_limit"]


def step_limit(maxiter: int | None) -> int:
    return 10_000 if maxiter is None else as_integer(maxiter, "maxiter", minimum=1)


class TikhonovPath:
    """The solutions of min ‖Ax − b‖² + mu‖L(x − x0)‖² for all mu, from one bidiagonalization.

    Each method adds the Golub–Kahan steps that it needs, and later calls reuse them. Those that
    return `Bounds` take a positive ``mu`` or an array of them, and the options

    - ``rtol``, ``atol``: add steps until every interval is this narrow;
    - ``maxiter``: use no more steps than this, 10,000 by default. ``rtol=0, maxiter=k`` uses
      exactly k steps and does not warn.

    The bounds are Gauss rules and Gauss–Radau rules with a node at zero, so they are always
    two-sided. A dense A is not copied: do not change it while the path is in use. A path is not
    for sharing between threads.

    Parameters
    ----------
    A : array_like, sparse matrix, or object with ``shape``, ``matvec`` and ``rmatvec``
        Of any shape (m, n), real or complex.
    b : array_like, shape (m,)
    L : array_like, sparse matrix, `Difference` or operator, optional
        With n columns, and no null vector in common with A. The identity by default.
    x0 : array_like, shape (n,), optional
    method : {"golub_kahan", "svd"}
        ``"svd"`` is exact, traces included, and suits small problems.
    probes : int
        Random vectors for the traces in GCV. Seven fill a batch of eight with b. With m or more
        the traces are exact.
    memory : float
        Bytes for Krylov bases, which are reorthogonalized while they fit. Past that, storage is
        O(m + n) and `solve` makes a second pass.
    rng : int or numpy.random.Generator, optional
        The source of the probes.
    workers : int, optional
        The most threads to use.
    progress : bool
        Show a bar while steps are taken; needs tqdm.

    References
    ----------
    Golub and Meurant, *Matrices, Moments and Quadrature with Applications*, chapter 15.

    Examples
    --------
    >>> import quadest as qe
    >>> path = qe.TikhonovPath([[1, 0], [0, 2]], [2, 5])
    >>> path.solution_norm([1.0, 4.0]).value.round(4).tolist()
    [2.2361, 1.3124]
    >>> path.solve(1.0).x.round(8).tolist()
    [1.0, 2.0]
    """

    __module__ = "quadest"

    def __init__(
        self,
        A: Any,
        b: ArrayLike,
        *,
        L: Any = None,
        x0: ArrayLike | None = None,
        method: str = "golub_kahan",
        probes: int = 7,
        memory: float = 2**29,
        rng: Any = None,
        workers: int | None = None,
        progress: bool = False,
    ) -> None:
        self._method = as_choice(method, "method", ("golub_kahan", "svd"))
        probes = as_integer(probes, "probes", minimum=1)
        memory = math.inf if memory == math.inf else as_real(memory, "memory", minimum=0.0)
        problem = StandardForm(A, b, L, x0, workers)
        self._engine: Engine = (
            Svd(problem) if method == "svd" else Iterative(problem, probes, rng, memory)
        )
        self._progress = bool(progress)

    @property
    def iterations(self) -> int:
        """The steps taken from b so far."""
        return self._engine.steps()

    @property
    def matvecs(self) -> int:
        """All products with A and with Aᴴ so far."""
        return self._engine.matvecs

    @property
    def mu_range(self) -> tuple[float, float]:
        """The range in which `choose` seeks a minimum by default: about ‖A‖²·(1e-16, 1e3)."""
        self._engine.extend(4)
        low, high = default_range(self._engine)
        return low / self._engine.scale**2, high / self._engine.scale**2

    def __repr__(self) -> str:
        return f"<TikhonovPath by {self._method}, iterations={self.iterations}>"

    @contextmanager
    def _working(self, description: str) -> Iterator[Engine]:
        with progress_bar(self._progress, description, unit="step") as update:
            self._engine.on_step = update if self._progress else None
            yield self._engine

    def _enclose(
        self, criterion: Criterion, mu: Any, rtol: float, atol: float, maxiter: int | None
    ) -> Bounds:
        mu = mu.mu if isinstance(mu, Choice) else mu
        with self._working(criterion.rule) as engine:
            return enclose(criterion, engine, mu, rtol, atol, step_limit(maxiter))

    def residual_norm(
        self, mu: Any, *, rtol: float = 1e-6, atol: float = 0.0, maxiter: int | None = None
    ) -> Bounds:
        """Bound ‖Ax − b‖. With `solution_norm` this is the L-ribbon."""
        return self._enclose(plain_form("residual_norm", 2, False), mu, rtol, atol, maxiter)

    def solution_norm(
        self, mu: Any, *, rtol: float = 1e-6, atol: float = 0.0, maxiter: int | None = None
    ) -> Bounds:
        """Bound ‖L(x − x0)‖."""
        return self._enclose(plain_form("solution_norm", 2, True), mu, rtol, atol, maxiter)

    def residual_form(
        self, mu: Any, p: int, *, rtol: float = 1e-6, atol: float = 0.0, maxiter: int | None = None
    ) -> Bounds:
        """Bound bᴴ(AAᴴ + mu)⁻ᵖb, for p from 1 to 4. With L or x0, for the standard form."""
        return self._enclose(plain_form("residual_form", p, False), mu, rtol, atol, maxiter)

    def solution_form(
        self, mu: Any, p: int, *, rtol: float = 1e-6, atol: float = 0.0, maxiter: int | None = None
    ) -> Bounds:
        """Bound bᴴA(AᴴA + mu)⁻ᵖAᴴb, for p from 1 to 4. With L or x0, for the standard form."""
        return self._enclose(plain_form("solution_form", p, True), mu, rtol, atol, maxiter)

    def curvature(
        self, mu: Any, *, rtol: float = 1e-3, atol: float = 1e-3, maxiter: int | None = None
    ) -> Bounds:
        """Bound the curvature of (log ‖Ax − b‖, log ‖L(x − x0)‖), positive at the corner."""
        return self.criterion("lcurve", mu, rtol=rtol, atol=atol, maxiter=maxiter)

    def gcv(
        self,
        mu: Any,
        *,
        weight: float = 1.0,
        rtol: float = 1e-4,
        atol: float = 0.0,
        maxiter: int | None = None,
    ) -> Bounds:
        """Bound (‖Ax − b‖²/m) / (1 − weight·tr(H)/m)², where H is the influence matrix.

        The trace is the estimate from the path's probes; its sampling error is not included.
        """
        return self.criterion("gcv", mu, weight=weight, rtol=rtol, atol=atol, maxiter=maxiter)

    def criterion(
        self,
        rule: str,
        mu: Any,
        *,
        rtol: float = 1e-4,
        atol: float = 0.0,
        maxiter: int | None = None,
        **options: Any,
    ) -> Bounds:
        """Bound the function that a rule examines. `tikhonov` lists the rules and their options."""
        return self._enclose(criterion_for(rule, options, self._engine), mu, rtol, atol, maxiter)

    def choose(
        self,
        rule: str = "robust_gcv",
        noise_norm: float | None = None,
        *,
        mu_range: tuple[float, float] | None = None,
        rtol: float | None = None,
        maxiter: int | None = None,
        **options: Any,
    ) -> Choice:
        """Choose mu, adding steps until the choice is settled.

        Parameters
        ----------
        rule, noise_norm, mu_range, maxiter, **options
            As for `tikhonov`.
        rtol : float, optional
            The accuracy of mu: by default 1e-3 for a root and 1e-2 for a minimum, or 5e-2 with
            sampled traces.
        """
        limit = step_limit(maxiter)
        rtol = None if rtol is None else as_real(rtol, "rtol", above=0.0)
        criterion = criterion_for(rule, {"noise_norm": noise_norm, **options}, self._engine)
        with self._working(rule) as engine:
            if rule not in ROOT_POWERS:
                found = find_minimum(criterion, engine, self._limits(mu_range), rtol, limit)
            elif mu_range is None:
                found = find_root(criterion, engine, rtol, limit)
            else:
                raise ValueError(f"mu_range has no effect on {rule!r}, whose root is unique")
        unit = engine.scale**-2
        choice = Choice(
            mu=found.mu * unit,
            rule=rule,
            interval=found.interval and (found.interval[0] * unit, found.interval[1] * unit),
            converged=not found.complaint,
            iterations=min(found.steps, engine.steps(criterion.traces)),
            matvecs=self.matvecs,
        )
        if found.complaint:
            warn(f"{choice}: {found.complaint}")
        return choice

    def _limits(self, mu_range: tuple[float, float] | None) -> tuple[float, float] | None:
        if mu_range is None:
            return None
        ends: Array = as_real_array(mu_range, "mu_range")
        if ends.shape != (2,) or not 0 < ends[0] < ends[1]:
            raise ValueError(f"mu_range must be (low, high) with 0 < low < high, but is {mu_range}")
        low, high = in_units(ends, self._engine, "mu_range")
        return float(low), float(high)

    def solve(
        self, mu: float | Choice, *, rtol: float = 1e-6, maxiter: int | None = None
    ) -> TikhonovSolution:
        """Return the solution for one mu, with ‖L(x − x_exact)‖ ≤ rtol·‖L(x − x0)‖.

        For mu = 0 it is the least squares solution with the least ‖L(x − x0)‖. No bound exists
        then, so steps are added until x is as accurate as rounding allows.
        """
        choice = mu if isinstance(mu, Choice) else None
        mu = as_real(choice.mu if choice else mu, "mu", minimum=0.0)
        rtol, limit = as_real(rtol, "rtol", minimum=0.0), step_limit(maxiter)
        with self._working("solve") as engine:
            shift = mu * engine.scale**2
            if shift > 1e200:
                raise ValueError(f"mu must be at most 1e200·‖A‖², but is {mu:g}")
            solved = engine.solve(shift, rtol, limit)
        unit = engine.data_norm * engine.scale
        solution_norm = float(length(solved.y)) * unit
        if not math.isfinite(solution_norm):
            raise OverflowError("the solution overflows; scale b down or A up")
        if not solved.converged and (rtol or maxiter is None):
            warn(
                f"x has not reached rtol={rtol:g} for mu={mu:.6g} after maxiter={limit} steps; "
                "raise maxiter, memory or mu"
            )
        return TikhonovSolution(
            x=engine.problem.restore(solved.y * unit),
            mu=mu,
            choice=choice,
            residual_norm=solved.residual_norm * engine.data_norm,
            solution_norm=solution_norm,
            error=solved.error * unit if unit else 0.0,
            converged=solved.converged and (choice is None or choice.converged),
            iterations=solved.steps,
            matvecs=self.matvecs,
        )
