"""Following the solution of a dense equation to a given time, or to its first pole."""

import contextlib
import math
from collections.abc import Iterator

import numpy as np
import scipy.linalg

from quadest._util.floats import EPS, Array, length
from quadest.extras.riccati._steps import Equation, doublings, taylor_step

__all__ = ["BlowUpError", "advance", "trajectory"]

_MAX_STEPS = 20_000
# A trajectory has at least this many intervals. They are halved where X changes by more than
# _CHANGE of its largest norm, until there are _MAX_POINTS.
_INTERVALS, _CHANGE, _MAX_POINTS = 32, 0.04, 4000


class BlowUpError(ArithmeticError):
    """The solution has a pole before the time that was asked for.

    Attributes
    ----------
    time : float
        When it becomes infinite.
    """

    def __init__(self, message: str, time: float = math.nan) -> None:
        super().__init__(message)
        self.time = time


def _balanced(equation: Equation, X: Array, t: float) -> tuple[Equation, Array]:
    """Scale the rows and columns of X by powers of two. Return the equation, and X's units."""
    A, D, S, Q = equation
    source = Q if Q.any() else X / t
    unit = Equation(A, D, S, source).unit(t)
    H = Equation(A, D, S * unit, source / unit).linearized()
    scales = scipy.linalg.get_lapack_funcs("gebal", (H,))(H, scale=1, permute=0)[3]
    columns, rows = scales[: len(D)], scales[len(D) :]
    units = unit * rows[:, None] / columns
    A, D = A * (rows / rows[:, None]), D * (columns / columns[:, None])
    return Equation(A, D, S * units.T, Q / units), units


def _flattened(local: Equation, X: Array) -> tuple[Equation, Array, Array]:
    """Return the equation for Z, where LZR is the unknown and X has no singular value above 1.

    Also return L and R. A large X makes A − XS and D − SX far from normal, so that norms overstate
    what they do. In control theory X is a Lyapunov function for them, and these are its norms.
    """
    U, sigma, Vh = np.linalg.svd(X)
    rows, columns = (np.sqrt(1 + np.pad(sigma, (0, size - len(sigma)))) for size in X.shape)
    L, from_L = U * rows, (U / rows).conj().T
    R, from_R = columns[:, None] * Vh, Vh.conj().T / columns
    A, D, S, Q = local
    return Equation(from_L @ A @ L, R @ D @ from_R, R @ S @ L, from_L @ Q @ from_R), L, R


def _leap(equation: Equation, X: Array, t: float, regular: bool) -> tuple[float, Array]:
    """Go as far towards t as one run of doublings allows, on the equation for the change in X."""
    local, size = equation.around(X), length(X)
    if not local.Q.any():
        return t, X
    sides = None
    if size > 4 and (flat := _flattened(local, X))[0].rate() < 16 * local.rate():
        local, sides = flat[0], flat[1:]
    h, moved = 0.0, X
    for step in doublings(local, t, regular=regular):
        candidate = X + (step.P if sides is None else sides[0] @ step.P @ sides[1])
        if length(candidate) < size / 16:  # The sum would lose digits.
            break
        h, moved = step.h, candidate
    return h, moved


def _pole_distance(S: Array, X: Array) -> float:
    """Return 1/ρ(SX): near a simple pole, the time that is left."""
    radius = float(abs(np.linalg.eigvals(S @ X)).max())
    return 1 / radius if radius else math.inf


class _PoleWatch:
    """Tells when X is at a pole, as far as rounding errors let one tell.

    They can move a multiple pole off the real axis, and leave a tall peak that safe steps would
    climb over. Such a peak grows far faster than exponentially, and either outgrows the accuracy
    of an earlier X, or makes SX so far from normal that its eigenvalues lose theirs.
    """

    def __init__(self, S: Array, X: Array, rate: float) -> None:
        self._S, self._rate, self._size = S, rate, length(X)
        self._earlier = self._marked = 0.0, X  # The former is from before half the present time.

    def sees_pole(self, now: float, h: float, X: Array) -> bool:
        """Take note of a step of length h that has ended at X."""
        if now >= 2 * self._marked[0]:
            self._earlier, self._marked = self._marked, (now, X)
        (then, earlier), S = self._earlier, self._S
        before, self._size = self._size, length(X)
        if not before or not (scale := now * length(S)):
            return False
        accuracy = min(256 * EPS * (1 + self._rate * now), 1e-6)
        growth = self._size / max(length(earlier), 1 / scale)
        if growth < accuracy**-0.5:
            return False
        if math.log(self._size / before) * (now - then) < 8 * h * math.log(growth):
            return False
        near, far = _pole_distance(S, X), min(_pole_distance(S, earlier), now)
        if 20 * near > far:
            return False
        skew = length(S @ X) * near / max(length(S @ earlier) * far, 1.0)
        return max(growth, skew * skew) * accuracy >= 1


@np.errstate(over="ignore", invalid="ignore", under="ignore")
def advance(equation: Equation, X: Array, t: float, regular: bool = False) -> tuple[Array, int]:
    """Return the solution a time t after X, and the number of steps.

    ``regular`` says that it is known to have no pole.
    """
    if t == 0:
        return X.copy(), 0
    regular = regular or equation.is_definite(X)
    equation, units = _balanced(equation, X, t)
    X, H = X / units, equation.linearized()
    rate = max(equation.rate(), 1 / t)
    if not math.isfinite(rate * t):
        raise OverflowError("t times the norms of the coefficients overflows")
    short = 0.5 / max(rate, float(abs(H).sum(axis=0).max()))
    now, left = 0.0, t
    watch, n = _PoleWatch(equation.S, X, rate), X.shape[1]
    basis, age = None, 0.0
    for count in range(1, _MAX_STEPS + 1):
        h, moved = _leap(equation, X, left, regular)
        if h < min(short / 2, left):
            slow = taylor_step(H, X, min(short, left))
            h, moved = slow if slow[0] > h else (h, moved)
        if h < min(short / 2, left):
            # Towards a multiple pole, rounding X itself would move the pole. The pair (U, V) of
            # the linear system stays accurate, so it is carried from one short step to the next.
            if basis is None or age > 16 * short:
                basis, age = np.vstack([np.eye(n), X]), 0.0
            basis, age = scipy.linalg.expm(h * H) @ basis, age + h
            with contextlib.suppress(np.linalg.LinAlgError):
                moved = np.linalg.solve(basis[:n].T, basis[n:].T).T
        else:
            basis = None
        now, left, X = now + h, left - h, moved
        if not length(X * units) + length(X) < 1e300:
            raise OverflowError(f"the solution overflows by time {now:.6g}")
        if length(X) < 1e-300 and not equation.Q.any():
            X = np.zeros_like(X)
        if not regular and ((left > 0 and h <= 2 * EPS * now) or watch.sees_pole(now, h, X)):
            distance = _pole_distance(equation.S, X)
            time = float(min(now + (distance if distance < now else 0), t))
            raise BlowUpError(
                f"the solution blows up at time {time:.8g}, so it does not reach t = {t:.8g}", time
            )
        if left <= 0:
            return X * units, count
    raise RuntimeError(
        f"{_MAX_STEPS:,} steps have only shown that there is no pole up to time {now:.6g} of "
        f"t = {t:.6g}: X is large and keeps changing. Solve over shorter times, passing X as X0"
    )


def trajectory(
    equation: Equation, X: Array, t: float, size: float
) -> Iterator[tuple[float, Array]]:
    """Yield (h, X) along a grid on [0, t], with h the time since the last point; first (0, X0).

    The solution must reach t, and ``size`` is its Frobenius norm there.
    """
    yield 0.0, X
    if t == 0:
        return
    balanced, units = _balanced(equation, X, t)
    with np.errstate(over="ignore", invalid="ignore", under="ignore"):
        steps = {step.h: step for step in doublings(balanced, t / _INTERVALS)}
    # The grid is graded towards 0, where the quickest modes are still alive.
    pending, shortest = [t / _INTERVALS] * _INTERVALS, min(steps, default=t)
    while pending[-1] > shortest:
        pending[-1:] = [pending[-1] / 2] * 2
    points, size = 0, max(size, length(X))
    while pending:
        h, scaled = pending.pop(), X / units
        if h in steps and steps[h].is_safe(scaled):
            moved = steps[h](scaled) * units
        else:
            moved = advance(equation, X, h, regular=True)[0]
        size = max(size, length(moved))
        if length(moved - X) > _CHANGE * size and points + len(pending) < _MAX_POINTS:
            pending += [h / 2] * 2
        else:
            points, X = points + 1, moved
            yield h, X
