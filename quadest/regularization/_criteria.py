"""The rules' functions of mu, each as an enclosure (lower, upper) in a reduction's units."""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from quadest._linear.base import Enclosure
from quadest._linear.operator import checked_operator
from quadest._util.checks import as_choice, as_real
from quadest._util.floats import Array
from quadest.regularization._reduction import Reduction, View

__all__ = ["ROOT_POWERS", "RULES", "Criterion", "Curve", "criterion_for"]

Curve = Callable[[View, Array], Array]

ROOT_POWERS = {"discrepancy": 2, "gfrerer_raus": 3}
# The options of each rule, with their defaults.
RULES: dict[str, dict[str, Any]] = {
    "robust_gcv": {"gamma": 0.1, "weight": 1.0},
    "gcv": {"weight": 1.0},
    "discrepancy": {"noise_norm": None, "safety": 1.0},
    "gfrerer_raus": {"noise_norm": None, "safety": 1.0},
    "lcurve": {"corner": "curvature"},
    "quasi_optimality": {},
    "error_estimate": {},
    "moment_gcv": {},
}


class Criterion(NamedTuple):
    """A rule with its options.

    In the caller's units the curve is ``data_norm`` ** ``units[0]`` * ``scale`` ** ``units[1]``
    times greater.
    """

    rule: str
    options: dict[str, Any]
    curve: Curve
    units: tuple[int, int]
    traces: bool = False
    # The function falls towards an end of the range anyway, so only a local minimum counts.
    local: bool = False
    maximize: bool = False


def _ratio(above: Array, below: Array) -> Array:
    """Divide nonnegative enclosures."""
    with np.errstate(over="ignore"):
        return np.divide(
            above, below[::-1], out=np.full(above.shape, np.inf), where=below[::-1] > 0
        )


def _misfit(view: View, mu: Array, power: int) -> Array:
    return np.sqrt(view.forms(mu, [power])[0])


def _gcv(view: View, mu: Array, weight: float, gamma: float = 1.0) -> Array:
    unfitted, squared = view.traces(mu)
    mean_square = view.forms(mu, [2])[0] / view.reduction.problem.A.shape[0]
    freedom = np.maximum(1 - weight + weight * unfitted, 0)
    return _ratio(mean_square * (gamma + (1 - gamma) * squared), freedom**2)


def _quasi_optimality(view: View, mu: Array) -> Array:
    return np.sqrt(view.forms(mu, [4], True)[0] / mu)


def _error_estimate(view: View, mu: Array) -> Array:
    return _ratio(view.forms(mu, [2])[0], np.sqrt(mu * view.forms(mu, [2], True)[0]))


def _norm_product(view: View, mu: Array) -> Array:
    """‖Ax − b‖‖x‖, whose logarithm is the height of the L-curve after a turn by 45 degrees."""
    return np.sqrt(view.forms(mu, [2])[0] * view.forms(mu, [2], True)[0] / mu)


def _curvature(view: View, mu: Array) -> Array:
    """κ = (Q₂/Q₃ − 2 − 2τ)·τ/(1 + τ²)^(3/2), where −1/τ = −P₂/Q₂ is the slope of the L-curve."""
    second, third = view.forms(mu, [2, 3], True)
    tau = np.minimum(_ratio(second, view.forms(mu, [2])[0]), 1e100)
    bend = np.clip(_ratio(second, third), 1, 1e200) - 2 - 2 * tau[::-1]
    # The last factor has its one maximum at τ = 1/√2.
    points = np.vstack([tau, np.clip(0.5**0.5, *tau)])
    values = points / (1 + points**2) ** 1.5
    factor = np.array([values[:2].min(axis=0), values[2]])
    return bend * np.where(bend >= 0, factor, factor[::-1])


def _moment_gcv(reduction: Reduction) -> Curve:
    from quadest.moments import EstimatedGcv

    problem = reduction.problem
    checked = checked_operator(problem.A, Enclosure(-np.inf, np.inf, problem.norm))
    estimate = EstimatedGcv(
        checked, problem.b / (reduction.data_norm or 1), workers=problem.workers
    )
    problem.matvecs += estimate.matvecs
    return lambda view, mu: np.tile(problem.A.shape[0] * estimate(mu / reduction.scale**2), (2, 1))


def _checked_options(rule: str, given: dict[str, Any]) -> dict[str, Any]:
    options = dict(RULES[rule])
    for name, value in given.items():
        users = [other for other in RULES if name in RULES[other]]
        if value is None:
            continue
        if name not in options:
            raise ValueError(
                f"{name} has no effect on the rule {rule!r}; leave it out, or choose "
                + " or ".join(map(repr, users))
            )
        if name == "corner":
            options[name] = as_choice(value, name, ("curvature", "rotation", "differences"))
        elif name == "noise_norm":
            options[name] = as_real(value, name, minimum=0.0)
        else:
            options[name] = as_real(value, name, above=0.0)
    if options.get("gamma", 1) > 1:
        raise ValueError(f"gamma must be at most 1, but is {options['gamma']:g}")
    return options


def criterion_for(rule: str, given: dict[str, Any], reduction: Reduction) -> Criterion:
    """Check a rule's name and options; those given as None take their defaults."""
    options = _checked_options(as_choice(rule, "rule", RULES), given)
    make = functools.partial(Criterion, rule, options)
    if rule in ROOT_POWERS:
        return make(functools.partial(_misfit, power=ROOT_POWERS[rule]), (1, 0))
    if rule in ("gcv", "robust_gcv"):
        return make(functools.partial(_gcv, **options), (2, 0), traces=True)
    if rule == "moment_gcv":
        return make(_moment_gcv(reduction), (2, 0))
    if rule != "lcurve":
        curve = _quasi_optimality if rule == "quasi_optimality" else _error_estimate
        return make(curve, (1, 1), local=True)
    if options["corner"] == "rotation":
        return make(_norm_product, (2, 1), local=True)
    return make(_curvature, (0, 0), local=True, maximize=True)
