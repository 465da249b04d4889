"""Steps of the dense equation, each with a proof that it holds no pole.

X = VU⁻¹, where (U, V)′ = H(U, V) and H = [[D, −S], [Q, −A]]. The linear system runs through a
pole of X unharmed, and det U need not change sign there. So a step is taken only if a bound on
norms shows that U is nonsingular all along it.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import scipy.linalg

from quadest._util.floats import EPS, Array, length

__all__ = ["Equation", "Step", "doublings", "norm", "taylor_step"]

# The most that h‖H‖ may be in a step that comes straight from the exponential.
_REACH = 0.5
# A step needs I − M nonsingular, and is taken if the norm of M is at most this.
_MARGIN = 0.6


def norm(M: Array) -> float:
    """Return the 2-norm, from the smaller Gram matrix."""
    if not 1e-290 < (size := length(M)) < math.inf:
        return size
    M = M / size
    gram = M.conj().T @ M if M.shape[0] >= M.shape[1] else M @ M.conj().T
    return size * math.sqrt(np.linalg.eigvalsh(gram)[-1])


def _norm_bound(M: Array) -> float:
    moduli = abs(M)
    return min(length(M), math.sqrt(moduli.sum(0).max()) * math.sqrt(moduli.sum(1).max()))


def _is_semidefinite(M: Array) -> bool:
    """Whether M is Hermitian and positive semidefinite to rounding, at a unit diagonal."""
    used = M.diagonal().real > 0
    if M[~used].any() or M[:, ~used].any():
        return False
    roots, slack = np.sqrt(M.diagonal().real[used]), 8 * EPS * len(M)
    M = M[np.ix_(used, used)] / roots / roots[:, None]
    if not (abs(M - M.conj().T) <= slack).all():
        return False
    return bool((np.linalg.eigvalsh(M) >= -slack * length(M)).all())


class Equation(NamedTuple):
    """Dense coefficients of one dtype, for an X of shape (m, n)."""

    A: Array
    D: Array
    S: Array
    Q: Array

    def linearized(self) -> Array:
        """Return H."""
        n = len(self.D)
        H = np.empty((n + len(self.A),) * 2, self.A.dtype)
        H[:n, :n], H[:n, n:], H[n:, :n], H[n:, n:] = self.D, -self.S, self.Q, -self.A
        return H

    def around(self, X: Array) -> "Equation":
        """Return the equation for the solution minus X."""
        A = self.A - X @ self.S
        return Equation(A, self.D - self.S @ X, self.S, self.Q - A @ X - X @ self.D)

    def is_definite(self, X: Array) -> bool:
        """Whether this is an equation of optimal control, whose solution from X has no pole.

        That is so if D = Aᴴ, and −S, Q and X are all positive or all negative semidefinite.
        """
        if self.A.shape != self.D.shape:
            return False
        if (abs(self.A.conj().T - self.D) > 4 * EPS * abs(self.D)).any():
            return False
        return any(all(_is_semidefinite(s * M) for M in (-self.S, self.Q, X)) for s in (1, -1))

    def rate(self) -> float:
        """Bound ‖H‖, in the unit of X that gives S and Q equal norms."""
        A, D, S, Q = map(_norm_bound, self)
        return max(A, D) + math.sqrt(S) * math.sqrt(Q)

    def unit(self, t: float) -> float:
        """Return about that unit, as a power of two. If S or Q is zero, the other becomes 1/t."""
        S, Q, time = (math.frexp(x)[1] for x in (length(self.S), length(self.Q), t))
        if self.S.any():
            exponent = (Q - S) // 2 if self.Q.any() else -S - time
        else:
            exponent = Q + time if self.Q.any() else 0
        return math.ldexp(1.0, min(max(exponent, -1000), 1000))


class Step(NamedTuple):
    """The map X ↦ P + EX(I − GX)⁻¹F over a time h; ``peak`` bounds ‖G‖ for all shorter times."""

    h: float
    P: Array
    G: Array
    F: Array
    E: Array
    peak: float

    def is_safe(self, X: Array) -> bool:
        """Whether the solution from X is sure to have no pole within the step."""
        return self.peak * length(X) <= _MARGIN or self.peak * norm(X) <= _MARGIN

    def __call__(self, X: Array) -> Array:
        return self.P + self.E @ X @ np.linalg.solve(np.eye(len(self.F)) - self.G @ X, self.F)


def _first_step(equation: Equation, h: float) -> Step:
    A, D, S, Q = equation
    n, unit = len(D), equation.unit(h)
    Psi = scipy.linalg.expm(h * Equation(A, D, S * unit, Q / unit).linearized())
    F = np.linalg.inv(Psi[:n, :n])
    # A zero block must stay zero, whatever pivots the exponential has chosen.
    P, G = Psi[n:, :n] @ F * Q.any(), -F @ Psi[:n, n:] * S.any()
    # ‖Ψ₁₂‖ ≤ h‖S‖·growth and ‖Ψ₁₁ − I‖ ≤ growth − 1, for every time up to h.
    growth = math.exp(h * equation.rate())
    peak = h * _norm_bound(S) * growth / (2 - growth)
    return Step(h, P * unit, G / unit, F, Psi[n:, n:] - P @ Psi[:n, n:], peak)


def doublings(equation: Equation, t: float, *, regular: bool = False) -> Iterator[Step]:
    """Yield steps of lengths t/2ᵏ, …, t/2, t, for as long as the solution from 0 has no pole.

    If it is known to be ``regular``, they only end before I − GP may be ill-conditioned.
    """
    if not math.isfinite(span := t * equation.rate() / _REACH):
        return
    levels = max(math.frexp(span)[1], 0)
    yield (step := _first_step(equation, math.ldexp(t, -levels)))
    n = len(equation.D)
    identity = np.eye(n)
    for _ in range(levels):
        h, P, G, F, E, peak = step
        if not (length(G) * length(P) < 1e4 if regular else step.is_safe(P)):
            return
        right, left = _norm_bound(F), _norm_bound(E)
        if right * left > 1.5 and not regular:  # What they overstate compounds from level to level.
            right, left = norm(F), norm(E)
        if not right * left < 1e100:
            return
        if right > 4 * left > 0 or left > 4 * right > 0:  # Only their product matters.
            shift = math.ldexp(1.0, (math.frexp(left)[1] - math.frexp(right)[1]) // 2)
            F, E = F * shift, E / shift
        # G(h + τ) = G(h) + F(h)(I − G(τ)P(h))⁻¹G(τ)E(h), which bounds it for every τ ≤ h.
        closeness = min(peak * length(P), _MARGIN)
        peak = max(peak, _norm_bound(G) + right * left * peak / (1 - closeness))
        solved = np.linalg.solve(identity - G @ P, np.hstack([F, G @ E]))
        upper, lower = F @ solved, E @ P @ solved
        P, G, F, E = P + lower[:, :n], G + upper[:, n:], upper[:, :n], E @ E + lower[:, n:]
        if not math.isfinite(length(P)):
            return
        yield (step := Step(2 * h, P, G, F, E, peak))


def _is_small(M: Array) -> bool:
    """Whether a nonnegative matrix has a spectral radius below the margin."""
    try:
        x = np.linalg.solve(_MARGIN * np.eye(len(M)) - M, np.ones(len(M)))
    except np.linalg.LinAlgError:
        return False
    return bool((x > 0).all() and (M @ x <= (_MARGIN + 0.1) * x).all())


def taylor_step(H: Array, X: Array, h: float) -> tuple[float, Array]:
    """Go as far as is safe by the series of exp(τH)(I, X), with τ ≤ h and h‖H‖ about ½ or less.

    U(τ) = I + Σ τᵏUₖ sees only the part of X that S sees, so a large X alone does not shorten
    this step. Return τ and the new X.
    """
    n = X.shape[1]
    terms = [np.vstack([np.eye(n), X])]
    # Two terms must be negligible, and in U by itself, which may be far smaller than V.
    while len(terms) < 4 or (
        len(terms) < 30 and any(length(term) > EPS / 8 for term in terms[-2:])
    ):
        terms.append(H @ terms[-1] * (h / len(terms)))
    series, powers = np.array(terms), np.arange(len(terms))
    if not np.isfinite(series).all():
        return h, np.full_like(X, np.inf)
    sizes = np.array([norm(terms[1][:n]), *(length(term[:n]) for term in terms[2:])])
    fraction = 1.0
    while sizes @ fraction ** powers[1:] > _MARGIN:
        fraction /= 2
    if fraction < 1 / 8:
        # Near a pole of higher order the terms are far from normal, and their norms say little.
        # In the Schur basis of the first, the spectral radius of their moduli says more.
        Z = scipy.linalg.schur(terms[1][:n], output="complex")[1]
        moduli = abs(Z.conj().T @ series[1:, :n] @ Z)
        while fraction < 1 and _is_small(np.tensordot((2 * fraction) ** powers[1:], moduli, 1)):
            fraction *= 2
    total = np.tensordot(fraction**powers, series, 1)
    return fraction * h, np.linalg.solve(total[:n].T, total[n:].T).T
