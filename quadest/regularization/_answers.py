"""From what a route has found to the caller's results, and their warnings."""

import dataclasses
import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from quadest._engine.stopping import WORDS, Status, Stopping, as_stopping
from quadest._util.checks import as_real, as_real_array
from quadest._util.errors import warn
from quadest._util.floats import Array
from quadest.regularization._problem import Problem
from quadest.regularization._reduction import Solved
from quadest.regularization._results import Choice, TikhonovSolution
from quadest.regularization._search import Found

__all__ = [
    "as_limits",
    "as_parameters",
    "make_choice",
    "make_solution",
    "rule_for",
    "stack_solutions",
    "stopping",
    "warn_of_choices",
    "warn_of_steps",
]

_MOST_STEPS = 10_000
_EACH = (
    "mu", "intercept", "residual_norm", "solution_norm", "error", "certified", "converged",
    "status", "iterations",
)  # fmt: skip


def stopping(rtol: float, atol: float, maxiter: int | None) -> Stopping:
    """Check the limits of a regularization call."""
    return as_stopping(rtol, atol, _MOST_STEPS if maxiter is None else maxiter, 0)


def as_limits(mu_range: Any) -> Array | None:
    """Check ``mu_range``."""
    if mu_range is None:
        return None
    ends = as_real_array(mu_range, "mu_range")
    if ends.shape != (2,) or not 0 < ends[0] < ends[1]:
        raise ValueError(f"mu_range must be (low, high) with 0 < low < high, but is {mu_range}")
    return ends


def rule_for(rule: Any, options: dict[str, Any]) -> Any:
    """The options of robust GCV ask for that rule, if no other is named."""
    tuned = options["gamma"] is not None or options["weight"] is not None
    return "robust_gcv" if tuned and isinstance(rule, str) and rule == "auto" else rule


def make_choice(
    found: Found, rule: str, unit: float, stop: Stopping, problem: Problem, matvecs: int
) -> Choice:
    """Return the choice of a route whose mu is the caller's over ``unit``."""

    def scaled(ends: tuple[float, float] | None) -> tuple[float, float] | None:
        return (ends[0] * unit, ends[1] * unit) if ends and problem.certified else None

    converged = found.status == Status.CONVERGED
    complaint = found.complaint or stop.explain(found.status, tolerances="rtol")
    return Choice(
        mu=found.mu * unit, rule=rule, interval=scaled(found.interval), converged=converged,
        status=WORDS.item(found.status), iterations=found.steps, matvecs=matvecs,
        proven_range=scaled(found.proven), _complaint="" if converged else complaint,
    )  # fmt: skip


def warn_of_choices(choices: Sequence[Choice]) -> None:
    """Warn once, about the first choice that has not converged."""
    if failed := [choice for choice in choices if not choice.converged]:
        count = f"{len(failed)} of {len(choices)} choices, such as " * (len(choices) > 1)
        warn(f"{count}{failed[0]}: {failed[0]._complaint}")


def make_solution(
    problem: Problem, column: int, mu: float | Choice, solved: Solved, solution_norm: float,
    method: str, matvecs: int, certified: bool = True,
) -> TikhonovSolution:  # fmt: skip
    """Return the solution whose x − x0 is ``solved.y``. All is in the caller's units."""
    if not math.isfinite(solution_norm):
        raise OverflowError("the solution overflows; scale b down or A up")
    choice, (x, intercept) = (
        mu if isinstance(mu, Choice) else None,
        problem.restore(solved.y, column),
    )
    status = "converged" if choice is None else choice.status
    return TikhonovSolution(
        x=x, intercept=intercept, mu=float(mu), choice=choice, residual_norm=solved.residual_norm,
        solution_norm=solution_norm, error=solved.error, certified=certified and problem.certified,
        converged=solved.converged and (choice is None or choice.converged), method=method,
        status=status if solved.converged else "maxiter", iterations=solved.steps, matvecs=matvecs,
    )  # fmt: skip


def warn_of_steps(stop: Stopping, mu: float, *remedies: str) -> None:
    """Warn that x has missed its tolerance."""
    stop = stop._replace(fixed=stop.fixed and stop.maxiter != _MOST_STEPS)
    stop.warn("x", f"for mu={mu:.6g}", stop.explain(Status.MAXITER, *remedies, "a larger mu"))


def stack_solutions(
    solutions: Sequence[TikhonovSolution], shared: bool = False
) -> TikhonovSolution:
    """Join the solutions for several right sides, or for several mu."""
    fields: dict[str, Any] = {
        name: np.array([getattr(s, name) for s in solutions]) for name in _EACH
    }
    fields["x"], first = np.stack([s.x for s in solutions], axis=-1), solutions[0]
    if shared:
        del fields["mu"]
    elif first.choice is not None:
        fields["choice"] = tuple(s.choice for s in solutions)
    return dataclasses.replace(first, matvecs=max(s.matvecs for s in solutions), **fields)


def as_parameters(mu: Any) -> tuple[list[float | Choice], bool]:
    """Check one mu or several, each a number or a `Choice`; say whether they were several."""
    several = isinstance(mu, list | tuple) or (not isinstance(mu, Choice) and np.ndim(mu) > 0)
    if several and (not len(mu) or np.ndim(mu) > 1):
        raise ValueError(f"mu must be a scalar or a nonempty vector, but has shape {np.shape(mu)}")
    checked = (
        one if isinstance(one, Choice) else as_real(one, "mu", minimum=0.0)
        for one in (mu if several else [mu])
    )
    return list(checked), several
