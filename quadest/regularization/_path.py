"""One bidiagonalization that serves every mu."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from numpy.typing import ArrayLike

from quadest._engine.bounds import Bounds
from quadest._util.checks import as_choice, as_integer, as_real
from quadest._util.progress import progress_bar
from quadest.regularization._answers import (
    as_parameters,
    rule_for,
    stack_solutions,
    stopping,
    warn_of_choices,
)
from quadest.regularization._criteria import Criterion, criterion_for
from quadest.regularization._enclosures import bound_curve, plain_form
from quadest.regularization._iterative import Iterative
from quadest.regularization._problem import Problem
from quadest.regularization._reduced import choose_on, solve_on
from quadest.regularization._reduction import Reduction
from quadest.regularization._results import Choice, TikhonovSolution
from quadest.regularization._search import default_range
from quadest.regularization._settings import as_memory
from quadest.regularization._standard_form import StandardForm
from quadest.regularization._svd import Svd

__all__ = ["TikhonovPath"]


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
        Or a column, or in a PyLops operator's own shape; x is then shaped to match.
    L : array_like, sparse matrix, `Difference` or operator, optional
        With n columns, and no null vector in common with A. The identity by default.
    x0 : array_like, shape (n,), optional
    weights, intercept, check_adjoint
        As for `tikhonov`. Without the check, no result is certified.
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
        weights: ArrayLike | None = None,
        intercept: bool = False,
        check_adjoint: bool = True,
        method: str = "golub_kahan",
        probes: int = 7,
        memory: float = 2**29,
        rng: Any = None,
        workers: int | None = None,
        progress: bool = False,
    ) -> None:
        self._method = as_choice(method, "method", ("golub_kahan", "svd"))
        probes = as_integer(probes, "probes", minimum=1)
        memory = as_memory(memory)
        source = Problem(
            A, b, L=L, x0=x0, weights=weights, intercept=intercept, check_adjoint=check_adjoint,
            workers=workers,
        )  # fmt: skip
        if source.B.shape[1] > 1:
            raise ValueError(
                f"b must have shape ({len(source.B)},) for a path, but has {source.B.shape[1]} "
                "columns; tikhonov takes several"
            )
        source.x_shape += (1,) * source.many
        form = StandardForm(source)
        self._reduction = Svd(form) if method == "svd" else Iterative(form, probes, rng, memory)
        self._progress = bool(progress)

    @property
    def iterations(self) -> int:
        """The steps taken from b so far."""
        return self._reduction.steps()

    @property
    def matvecs(self) -> int:
        """All products with A and with Aᴴ so far."""
        return self._reduction.matvecs

    @property
    def mu_range(self) -> tuple[float, float]:
        """The range in which `choose` seeks a minimum by default: about ‖A‖²·(1e-16, 1e3)."""
        self._reduction.extend(4)
        low, high = default_range(self._reduction)
        return low / self._reduction.scale**2, high / self._reduction.scale**2

    def __repr__(self) -> str:
        return f"<TikhonovPath by {self._method}, iterations={self.iterations}>"

    @contextmanager
    def _working(self, description: str) -> Iterator[Reduction]:
        with progress_bar(self._progress, description, unit="step") as self._reduction.progress:
            yield self._reduction

    def _bound(
        self, criterion: Criterion, mu: Any, rtol: float, atol: float, maxiter: int | None
    ) -> Bounds:
        mu = mu.mu if isinstance(mu, Choice) else mu
        with self._working(criterion.rule) as reduction:
            return bound_curve(criterion, reduction, mu, stopping(rtol, atol, maxiter))

    def residual_norm(
        self, mu: Any, *, rtol: float = 1e-6, atol: float = 0.0, maxiter: int | None = None
    ) -> Bounds:
        """Bound ‖Ax − b‖. With `solution_norm` this is the L-ribbon."""
        return self._bound(plain_form("residual_norm", 2, False), mu, rtol, atol, maxiter)

    def solution_norm(
        self, mu: Any, *, rtol: float = 1e-6, atol: float = 0.0, maxiter: int | None = None
    ) -> Bounds:
        """Bound ‖L(x − x0)‖."""
        return self._bound(plain_form("solution_norm", 2, True), mu, rtol, atol, maxiter)

    def residual_form(
        self, mu: Any, p: int, *, rtol: float = 1e-6, atol: float = 0.0, maxiter: int | None = None
    ) -> Bounds:
        """Bound bᴴ(AAᴴ + mu)⁻ᵖb, for p from 1 to 4. With L or x0, for the standard form."""
        return self._bound(plain_form("residual_form", p, False), mu, rtol, atol, maxiter)

    def solution_form(
        self, mu: Any, p: int, *, rtol: float = 1e-6, atol: float = 0.0, maxiter: int | None = None
    ) -> Bounds:
        """Bound bᴴA(AᴴA + mu)⁻ᵖAᴴb, for p from 1 to 4. With L or x0, for the standard form."""
        return self._bound(plain_form("solution_form", p, True), mu, rtol, atol, maxiter)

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

        The trace is the estimate from the path's probes; its sampling error is not included. m
        counts only the directions that hold data.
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
        noise_norm: float | None = None,
        safety: float | None = None,
        weight: float | None = None,
        gamma: float | None = None,
        corner: str | None = None,
    ) -> Bounds:
        """Bound the function that a rule examines. `tikhonov` lists the rules and their options.

        For ``"auto"`` that is robust GCV, which it minimises among the mu that it accepts.
        """
        options = dict(
            noise_norm=noise_norm, safety=safety, weight=weight, gamma=gamma, corner=corner
        )
        return self._bound(criterion_for(rule, options, self._reduction), mu, rtol, atol, maxiter)

    def choose(
        self,
        rule: str = "auto",
        noise_norm: float | None = None,
        *,
        mu_range: tuple[float, float] | None = None,
        rtol: float | None = None,
        maxiter: int | None = None,
        safety: float | None = None,
        weight: float | None = None,
        gamma: float | None = None,
        corner: str | None = None,
    ) -> Choice:
        """Choose mu, adding steps until the choice is settled.

        The choice does not depend on the steps that earlier calls have taken.

        Parameters
        ----------
        rule, noise_norm, mu_range, maxiter, safety, weight, gamma, corner
            As for `tikhonov`.
        rtol : float, optional
            The accuracy of mu: by default 1e-3 for a root and 1e-2 for a minimum, or 5e-2 with
            sampled traces.
        """
        stop = stopping(1.0, 0.0, maxiter)
        rtol = None if rtol is None else as_real(rtol, "rtol", above=0.0)
        options = dict(
            noise_norm=noise_norm, safety=safety, weight=weight, gamma=gamma, corner=corner
        )
        rule = rule_for(rule, options)
        with self._working(rule) as reduction:
            choice = choose_on(reduction, rule, options, mu_range, rtol, stop)
        warn_of_choices([choice])
        return choice

    def solve(
        self, mu: float | Choice | ArrayLike, *, rtol: float = 1e-6, maxiter: int | None = None
    ) -> TikhonovSolution:
        """Return the solution for one mu or an array, with ‖L(x − x_exact)‖ ≤ rtol·‖L(x − x0)‖.

        For mu = 0 it is the least squares solution with the least ‖L(x − x0)‖. No bound exists
        then, so steps are added until x is as accurate as rounding allows.
        """
        mus, several = as_parameters(mu)
        stop = stopping(rtol, 0.0, maxiter)
        with self._working("solve") as reduction:
            solutions = [solve_on(reduction, one, stop) for one in mus]
        return stack_solutions(solutions) if several else solutions[0]
