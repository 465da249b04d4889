"""The rules' functions of mu, each as an enclosure (lower, upper) in a reduction's units."""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple, Protocol

import numpy as np
from scipy.special import gammaincinv

from quadest._linear.base import Enclosure
from quadest._linear.operator import checked_operator
from quadest._util.checks import as_choice, as_real
from quadest._util.floats import Array
from quadest.regularization._reduction import Reduction, View

__all__ = [
    "ROOT_POWERS",
    "RULES",
    "TRACE_RULES",
    "Criterion",
    "Curve",
    "Curves",
    "Guard",
    "checked_options",
    "criterion_for",
    "hints_at_more",
]

Curve = Callable[[Any, Array], Array]

ROOT_POWERS = {"discrepancy": 2, "gfrerer_raus": 3}
#: The rules that need only norms and traces, and so suit every route.
TRACE_RULES = ("auto", "robust_gcv", "gcv", "evidence")
# The data reject a mu if tr(I − H)·log of the ratio to another's GCV exceeds this.
_REJECTION = 8.0
# "auto" distrusts a mu whose tr(I − H) is below this, or below a fiftieth of m.
_LEAST_FREEDOM = 2.0
# The options of each rule, with their defaults.
RULES: dict[str, dict[str, Any]] = {
    "auto": {},
    "robust_gcv": {"gamma": 0.1, "weight": 1.0},
    "gcv": {"weight": 1.0},
    "evidence": {},
    "discrepancy": {"noise_norm": None, "safety": 1.0},
    "gfrerer_raus": {"noise_norm": None, "safety": 1.0},
    "lcurve": {"corner": "curvature"},
    "quasi_optimality": {},
    "error_estimate": {},
    "moment_gcv": {},
}


class Curves(Protocol):
    """What the rules with traces need: a `View`, or samples. Each pair is (lower, upper)."""

    @property
    def rows(self) -> int: ...
    @property
    def free(self) -> int: ...
    def misfit(self, mu: Array, power: int) -> Array: ...
    def traces(self, mu: Array) -> tuple[Array, Array]: ...
    def log_det(self, mu: Array) -> Array: ...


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


def _gcv(view: Curves, mu: Array, weight: float, gamma: float = 1.0) -> Array:
    unfitted, squared = view.traces(mu)
    mean_square = view.misfit(mu, 2) / view.rows
    freedom = np.maximum(1 - weight + weight * unfitted, 0)
    return _ratio(mean_square * (gamma + (1 - gamma) * squared), freedom**2)


def _evidence(view: Curves, mu: Array) -> Array:
    """The geometric mean, over the directions that hold data, of 1/likelihood², up to a factor."""
    with np.errstate(over="ignore"):
        return np.asarray(view.misfit(mu, 1) / view.free * np.exp(view.log_det(mu)))


class Guard(NamedTuple):
    """What the data say against each mu. They reject it if its ``log_gcv`` exceeds a ``ceiling``.

    That is the least of the ``levels``: log GCV, plus what chance can explain at that mu. ``doubt``
    is a factor for a GCV that rests on hardly any residual, and so may be low by chance.
    """

    log_gcv: Array
    levels: Array
    doubt: Array
    weight: float

    @classmethod
    def of(cls, view: Curves, mu: Array, targets: int) -> "Guard":
        with np.errstate(divide="ignore", over="ignore"):
            log_gcv = np.log(np.maximum(_gcv(view, mu, 1.0), 1e-300))
            freedom = targets * view.rows * np.maximum(view.traces(mu)[0][::-1], 0)
            doubt = 1 + (min(_LEAST_FREEDOM, view.rows / 50) / freedom) ** 2
            levels = log_gcv + _REJECTION / freedom
        return cls(log_gcv, levels, doubt, 4.0 * targets * view.rows)

    @property
    def ceiling(self) -> Array:
        return np.asarray(self.levels[1].min(axis=-1, keepdims=True))

    def penalized(self, values: Array, ceiling: Array) -> Array:
        """Raise the values so steeply beyond the ceiling that their minimum stays within it."""
        with np.errstate(invalid="ignore", over="ignore"):
            excess = np.where(self.log_gcv > ceiling, self.log_gcv - ceiling, 0)
            return np.asarray(values * self.doubt * (1 + self.weight * excess))


def hints_at_more(view: Curves, chosen: float, least: float) -> Any:
    """Whether the residual at the ``chosen`` mu is unlike white noise, as far as ``least`` shows.

    What a smaller mu fits in addition is at least noise. If it is much weaker than the residual is
    on average, then that average is not noise, but holds a signal that lies further down.
    """
    mu = np.array([least, chosen])
    misfit, (unfitted, squared) = view.misfit(mu, 2)[1], view.traces(mu)
    freedom = view.rows * (2 * unfitted[1] - 1 + squared[0])  # tr (I − H)²
    gained = float(np.diff(freedom).item())
    if not (gained > 1 and freedom.min() > 0):
        return False
    share = min(2 * gammaincinv(gained / 2, 1e-2) / gained, 0.5)
    return np.diff(misfit)[..., 0] < share * gained * misfit[..., 0] / freedom.min()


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
    problem.source.matvecs += estimate.matvecs
    return lambda view, mu: np.tile(problem.A.shape[0] * estimate(mu / reduction.scale**2), (2, 1))


def checked_options(rule: str, given: dict[str, Any]) -> dict[str, Any]:
    """Return a rule's options; those given as None take their defaults."""
    options = dict(RULES[as_choice(rule, "rule", RULES)])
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


def criterion_for(
    rule: str, given: dict[str, Any], reduction: Reduction | None = None
) -> Criterion:
    """Check a rule's name and options. Only "moment_gcv" needs the reduction."""
    options = checked_options(rule, given)
    make = functools.partial(Criterion, rule, options)
    if rule in ROOT_POWERS:
        return make(functools.partial(_misfit, power=ROOT_POWERS[rule]), (1, 0))
    if rule == "evidence":
        return make(_evidence, (2, 0), traces=True)
    if rule in TRACE_RULES:
        of_gcv = RULES["robust_gcv"] if rule == "auto" else options
        return make(functools.partial(_gcv, **of_gcv), (2, 0), traces=True)
    if rule == "moment_gcv":
        assert reduction is not None
        return make(_moment_gcv(reduction), (2, 0))
    if rule != "lcurve":
        curve = _quasi_optimality if rule == "quasi_optimality" else _error_estimate
        return make(curve, (1, 1), local=True)
    if options["corner"] == "rotation":
        return make(_norm_product, (2, 1), local=True)
    return make(_curvature, (0, 0), local=True, maximize=True)
