"""How far perturbations of given norms can move the solution."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import scipy.linalg

from quadest._util.floats import EPS, Array, length
from quadest.extras.riccati._flow import trajectory
from quadest.extras.riccati._steps import Equation, norm

__all__ = ["Changes", "Damping", "Model", "Sensitivity", "bound_change"]


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Sensitivity:
    """Bounds on the 2-norm of the change in X(t), from `RiccatiSolution.sensitivity`.

    A bound whose condition fails is infinite.

    Attributes
    ----------
    first, refined, second : float
        The bound from the integral equation, its sharper form from a scalar differential
        equation, and the bound from the linear system.
    value : float
        The least of the three.
    failures : tuple of str
        For each infinite bound, its name and the reason.
    certified : bool
        Always False. ``first`` and ``refined`` take their maxima and integrals from a time grid,
        and no bound allows for the error of the computed X.
    """

    first: float
    refined: float
    second: float
    value: float
    failures: tuple[str, ...]
    certified: bool

    def __repr__(self) -> str:
        return (
            f"Sensitivity(first={self.first:.4g}, refined={self.refined:.4g}, "
            f"second={self.second:.4g}, not certified{''.join(f'; {x}' for x in self.failures)})"
        )


class Changes(NamedTuple):
    """The norms of the perturbations."""

    A: float
    D: float
    S: float
    Q: float
    X0: float


class Damping(NamedTuple):
    """A and D, with the parts of S that give XS and SX; X fills their leading rows and columns."""

    A: Array
    D: Array
    S_after: Array
    S_before: Array

    def __call__(self, X: Array) -> float:
        """Return c: the sum of the least eigenvalues of the Hermitian parts of A − XS, D − SX."""
        A, D = self.A.copy(), self.D.copy()
        A[: X.shape[0]] -= X @ self.S_after
        D[:, : X.shape[1]] -= self.S_before @ X
        return float(sum(np.linalg.eigvalsh(M + M.conj().T)[0] for M in (A, D))) / 2


class Model(NamedTuple):
    """A dense equation and its solution. ``projected`` is None if it is the caller's own."""

    equation: Equation
    X0: Array
    X: Array
    t: float
    norm_S: float | None = None
    projected: Damping | None = None


def _profile(model: Model) -> list[tuple[float, float, float]]:
    """Return each interval's length, with the larger ‖X‖ and the lesser c of its two ends."""
    A, D, S, _ = model.equation
    damping = model.projected or Damping(A, D, S, S)
    path = trajectory(model.equation, model.X0, model.t, length(model.X))
    h, x, c = np.array([(h, norm(X), damping(X)) for h, X in path]).T
    worst = h[1:], np.maximum(x[1:], x[:-1]), np.minimum(c[1:], c[:-1])
    return list(zip(*(column.tolist() for column in worst), strict=True))


def _scalar_flow(rho: float, h: float, a: float, b: float, c: float) -> float:
    """Advance ρ′ = aρ² + bρ + c by h, for ρ, a, c ≥ 0. Return infinity past a pole."""
    if rho == math.inf or rho == c == 0:
        return rho
    half, mean = b / 2, math.sqrt(a) * math.sqrt(c)
    root = math.sqrt(abs(abs(half) - mean)) * math.sqrt(abs(half) + mean)
    if abs(half) > mean:
        # Written without differences of nearly equal terms: |half| − root = gap.
        gap, decay = mean * (mean / (abs(half) + root)), math.exp(-2 * root * h)
        sine = -math.expm1(-2 * root * h) / (2 * root)
        large, small = 1 + gap * sine, decay - gap * sine
        plus, minus = (large, small) if half > 0 else (small, large)
    elif root * h >= math.pi:
        return math.inf
    else:
        sine, cosine = math.sin(root * h) / root if root else h, math.cos(root * h)
        plus, minus = cosine + half * sine, cosine - half * sine
    below = minus - a * sine * rho
    return max(plus * rho + c * sine, 0.0) / below if below > 0 else math.inf


def _terms(x: float, d: Changes) -> tuple[float, float]:
    """Return what the perturbations add to the linear and the constant term, where ‖X‖ = x."""
    return d.A + d.D + 2 * x * d.S, d.Q + x * (d.A + d.D + x * d.S)


def _first(profile: list[tuple[float, float, float]], S: float, d: Changes) -> tuple[float, str]:
    beta = decay = 1.0
    nu = integral = 0.0
    for h, _, c in profile:
        decay, integral = _scalar_flow(decay, h, 0, -c, 0), _scalar_flow(integral, h, 0, -c, 1)
        beta, nu = max(beta, decay), max(nu, integral)
    if math.inf in (beta, nu):
        return math.inf, "exp(−∫c) overflows"
    linear, constant = _terms(max((x for _, x, _ in profile), default=0.0), d)
    a0, a1, a2 = nu * (S + d.S), nu * linear, nu * constant + beta * d.X0
    cross = 2 * math.sqrt(a0) * math.sqrt(a2)
    if not a1 + cross <= 1 or a1 == 1:
        return math.inf, f"a₁ + 2√(a₀a₂) = {a1 + cross:.3g} is not below 1"
    return 2 * a2 / (1 - a1 + math.sqrt(max(1 - a1 - cross, 0) * (1 - a1 + cross))), ""


def _refined(profile: list[tuple[float, float, float]], S: float, d: Changes) -> tuple[float, str]:
    rho, now = d.X0, 0.0
    for h, x, c in profile:
        linear, constant = _terms(x, d)
        rho, now = _scalar_flow(rho, h, S + d.S, linear - c, constant), now + h
        if not rho < math.inf:
            return math.inf, f"ρ blows up by time {now:.3g}"
    return rho, ""


def _second(model: Model, d: Changes) -> tuple[float, str]:
    if model.projected is not None:
        return math.inf, 'it needs the whole of exp(tH), and so method="doubling"'
    H, n, t = model.equation.linearized(), len(model.equation.D), model.t
    growth = t * float(np.linalg.eigvalsh(H + H.conj().T)[-1]) / 2
    change = t * norm(np.array([[d.D, d.S], [d.Q, d.A]]))
    if growth + change > 600:
        return math.inf, f"exp(mt + t‖ΔH‖) = exp({growth + change:.3g}) is too large"
    Psi = scipy.linalg.expm(t * H)
    start = math.hypot(1, norm(model.X0) + d.X0)
    shared = math.exp(growth) * math.expm1(change) * start
    upper, lower = (shared + norm(block) * d.X0 for block in (Psi[:n, n:], Psi[n:, n:]))
    least = float(scipy.linalg.svdvals(Psi[:n, :n] + Psi[:n, n:] @ model.X0)[-1])
    least -= 4 * EPS * (1 + t * length(H)) * length(Psi[:n]) * start
    if least <= 0:
        return math.inf, "Ψ₁₁ + Ψ₁₂X₀ is singular to working precision"
    if upper >= least:
        return math.inf, f"ω₁y = {upper / least:.3g} is not below 1"
    return (lower + upper * norm(model.X)) / (least - upper), ""


def bound_change(model: Model, d: Changes) -> Sensitivity:
    """Evaluate the three bounds."""
    found = dict.fromkeys(("first", "refined", "second"), (0.0, ""))
    if any(d):
        S = norm(model.equation.S) if model.norm_S is None else model.norm_S
        profile = _profile(model)
        found["first"], found["refined"] = _first(profile, S, d), _refined(profile, S, d)
        found["second"] = _second(model, d)
    # The first two can be attained, so the rounding errors of their sums are allowed for.
    first, refined, second = (bound * (1 + 1e-12) for bound, _ in found.values())
    return Sensitivity(
        first=first,
        refined=refined,
        second=second,
        value=min(first, refined, second),
        failures=tuple(f"{name}: {reason}" for name, (_, reason) in found.items() if reason),
        certified=False,
    )
