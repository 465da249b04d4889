"""The choice of mu. One run walks along it, and each value starts from the last one's x."""

import math
from typing import NamedTuple

import numpy as np

from quadest._engine.stopping import Status, Stopping
from quadest._util.floats import Array, length
from quadest.regularization._lplq.duality import Gap
from quadest.regularization._lplq.objective import Objective
from quadest.regularization._lplq.schedule import Schedule
from quadest.regularization._search import Found

__all__ = ["cross_validate", "folds", "match_noise"]

_FOLDS = 8
# Folds are run until so many rows have been held out.
_HELD_OUT = 1024
# The accuracy of the objective on the way, and the decades of mu that are searched either way.
_GLANCE, _LOOSE, _DECADES = Stopping(0.3, 0.0, 0), Stopping(1e-2, 0.0, 0), 14
# The most steps for a mu on the way.
_ENOUGH = 100
# A loss that falls to this share is far from its least. One within this share of it is as good.
_FAR, _SLACK = 0.6, 0.03
_NOTHING = (
    "no mu predicts the rows that were held out better than the largest: b is all noise, or its "
    "rows say nothing of each other, as for A = L = I; pass noise_norm or mu"
)
# How near the residual comes to the noise.
_MATCH = 1e-3


def folds(objective: Objective, rng: np.random.Generator) -> Array:
    """Return a column for each fold, which is 0 for the rows that it holds out and 1 elsewhere."""
    idle = np.zeros((len(objective.b), 1))
    idle[objective.problem.idle.rows] = 1
    is_used = objective.misfit.gather(1 - idle)[:, 0] > 0
    rows = rng.permutation(np.flatnonzero(is_used))
    if len(rows) < 3:
        raise ValueError("mu cannot be chosen from fewer than three rows; pass it as a number")
    count = min(_FOLDS, len(rows), math.ceil(_FOLDS * _HELD_OUT / len(rows)))
    kept = np.ones((len(is_used), count))
    for fold in range(count):
        kept[rows[fold::_FOLDS], fold] = 0
    return kept


class _Stage(NamedTuple):
    """What one mu has given. ``losses`` are those of the rows that were held out.

    ``core`` is their sum without outliers, which no mu predicts.
    """

    mu: float
    losses: Array
    core: float
    X: Array
    smoothing: list[float]

    @property
    def loss(self) -> float:
        return float(self.losses.sum())

    def level(self, slack: float) -> float:
        """Return the loss that is worse by this share."""
        return self.loss + slack * self.core

    def excess(self, other: "_Stage") -> float:
        """Return by how many standard errors this stage predicts worse than another."""
        differences = self.losses - other.losses
        spread = float(differences.std()) * math.sqrt(len(differences))
        return float(differences.sum()) / (spread + 1e-9 * other.loss + 1e-300)


class _Walk:
    """The stages of a cross-validation, from the largest mu down."""

    def __init__(self, schedule: Schedule) -> None:
        self._schedule, self.is_cut = schedule, False
        self.stages: list[_Stage] = []

    @property
    def best(self) -> _Stage:
        return min(self.stages, key=lambda stage: stage.loss)

    def _losses(self, R: Array) -> Array:
        misfit, kept = self._schedule.run.objective.misfit, self._schedule.run.kept
        assert kept is not None
        squares = np.broadcast_to(misfit.squares(R), kept.shape)
        return np.asarray(squares[kept == 0] ** (max(misfit.power, 1) / 2))

    def _visit(self, mu: float, far: float = 0.0) -> _Stage:
        """A loss below ``far`` shows that the best mu is still far, so that a glance will do."""
        run = self._schedule.run
        for stop in (_GLANCE, _LOOSE)[not far :]:
            self.is_cut |= self._schedule.settle(mu, stop, enough=_ENOUGH) == Status.MAXITER
            if (losses := self._losses(run.at.R)).sum() < far:
                break
        cut = 5 * np.median(losses) if run.objective.misfit.power < 2 else np.inf
        core = float(np.minimum(losses, cut).sum())
        stage = _Stage(mu, losses, core, run.at.X.mean(axis=1, keepdims=True), list(run.smoothing))
        self.stages = sorted([*self.stages, stage], key=lambda known: -known.mu)
        return stage

    def _interpolates(self) -> bool:
        """Whether the rows that are kept fit so well that a smaller mu would change nothing."""
        run = self._schedule.run
        assert run.kept is not None
        squares = run.objective.misfit.squares(run.at.R)
        return bool(np.vdot(squares, run.kept) <= 1e-6 * np.vdot(squares, 1 - run.kept))

    def descend(self, top: float) -> None:
        """Lower mu until the loss rises, or stops falling."""
        mu, before = top, float(self._losses(self._schedule.run.objective.b).sum())
        while not self.is_cut and mu > top / 10**_DECADES:
            stage, first, best = self._visit(mu, _FAR * before), self.stages[0], self.best
            has_gained = first.excess(best) > 2 and first.loss > best.level(_SLACK)
            if stage.excess(best) > 2 and (has_gained or stage.loss > best.level(0.1)):
                return
            if has_gained and before <= stage.level(_SLACK / 2):
                return
            if stage.loss <= 1e-12 * first.loss or self._interpolates():
                return
            mu /= 3.0 if _FAR < stage.loss / (before or 1.0) < 0.9999 else 10.0
            before = stage.loss

    def climb(self) -> None:
        """Raise mu until the loss rises, or until x no longer changes."""
        while not self.is_cut and self.stages[0].loss <= self.best.level(_SLACK):
            first = self.stages[0]
            self._schedule.resume(first.X, first.smoothing)
            loss = self._visit(4 * first.mu).loss
            if abs(loss - first.loss) <= 1e-4 * loss or len(self.stages) > 40:
                return

    def _between(self, slack: float) -> tuple[_Stage, _Stage]:
        """Return the last stage up from the best whose loss is within the slack, and the next."""
        stages, level = self.stages, self.best.level(slack)
        index = min(range(len(stages)), key=lambda i: stages[i].loss)
        while index and stages[index - 1].loss <= level:
            index -= 1
        return stages[index], stages[max(index - 1, 0)]

    def crossing(self, slack: float, *, refine: bool = False) -> float:
        """Return the mu above the best at which the loss has risen by this share."""
        inside, outside = self._between(slack)
        if refine and outside.mu > 5 * inside.mu and not self.is_cut:
            self._schedule.resume(outside.X, outside.smoothing)
            self._visit(math.sqrt(inside.mu * outside.mu))
            inside, outside = self._between(slack)
        if inside is outside:
            return inside.mu
        share = (self.best.level(slack) - inside.loss) / (outside.loss - inside.loss)
        # Too large a mu adds a loss that grows about like its square.
        return math.sqrt(inside.mu**2 + share * (outside.mu**2 - inside.mu**2))

    def lowest(self) -> float:
        """Return the vertex of the parabola through the best stage and its neighbours."""
        index = min(range(len(self.stages)), key=lambda i: self.stages[i].loss)
        if not 0 < index < len(self.stages) - 1:
            return self.stages[index].mu
        t, losses = np.transpose([(s.mu, s.loss) for s in self.stages[index - 1 : index + 2]])
        second, first, _ = np.polyfit(np.log(t / t[1]), losses, 2)
        return float(t[1] * np.exp(np.clip(-first / (2 * second or np.inf), -1.2, 1.2)))


def cross_validate(schedule: Schedule, top: float) -> tuple[Found, Array, list[float]]:
    """Choose mu by the rows that are held out; also return the x and smoothing to go on from.

    The mu that predicts best is too small for x itself, where it leaves spurious entries. So it is
    doubled, less so as q nears 2, or raised further while the loss hardly rises.
    """
    walk, power = _Walk(schedule), schedule.run.objective.penalty.power
    walk.descend(top)
    walk.climb()
    status, complaint = Status.MAXITER if walk.is_cut else Status.CONVERGED, ""
    gain = (walk.stages[0].loss - walk.best.loss) / (walk.best.core or 1e-300)
    if gain <= 1e-4 and not walk.is_cut:
        mu, status, complaint = walk.stages[0].mu, Status.EDGE, _NOTHING
    else:
        flat = walk.crossing(min(_SLACK, gain / 10), refine=True)
        mu = max(flat, min(walk.lowest() * 2 ** min(2 - power, 1), walk.crossing(10 * _SLACK)))
    near = min(walk.stages, key=lambda stage: abs(math.log(stage.mu / mu)))
    return Found(mu, schedule.run.steps, None, status, complaint), near.X, near.smoothing


def match_noise(
    schedule: Schedule, top: float, goal: float, stop: Stopping, gap: Gap | None
) -> tuple[Found, int]:
    """Find the mu at which ‖Ax − b‖ is the ``goal``; also return the status of x there.

    Loose solves bracket it. Then full ones take secant steps, which stay within their own bracket.
    """
    run, mu = schedule.run, top
    points: list[tuple[float, float]] = []
    is_final, may_retry, slope, taken = False, True, 0.0, 0.0
    match = min(max(_MATCH, 3 * stop.rtol), 5 * _MATCH)
    while True:
        status = (
            schedule.settle(mu, stop, gap)
            if is_final
            else schedule.settle(mu, _LOOSE, enough=_ENOUGH)
        )
        t, miss = math.log(mu), math.log(max(length(run.at.R), 1e-300) / goal)
        if status == Status.MAXITER:
            return Found(mu, run.steps, status=Status.MAXITER), status
        if points and (miss - points[-1][1]) * (t - points[-1][0]) > 0:
            slope = (miss - points[-1][1]) / (t - points[-1][0])
        points.append((t, miss))
        below = max((point for point in points if point[1] < 0), default=None)
        above = min((point for point in points if point[1] > 0), default=None)
        width = above[0] - below[0] if above and below else math.inf
        if is_final and width < 0.02 and abs(miss) > 10 * match and may_retry:
            # The solves may have been too loose to tell the sides apart.
            points, below, above, width, may_retry = points[-1:], None, None, math.inf, False
        if is_final and (abs(miss) <= match or width < 0.02):
            complaint = (
                "the residual jumps over noise_norm here, as it can for a power of 1 or less"
            )
            jumps = abs(miss) > 10 * match
            return Found(
                mu, run.steps, None, Status.EDGE if jumps else Status.CONVERGED, complaint
            ), status
        if abs(math.log10(mu / top)) > _DECADES:
            side = "below the least" if miss > 0 else "above the greatest"
            reached = run.objective.convert(length(run.at.R), "data")
            raise ValueError(
                f"noise_norm is {side} residual norm that any mu gives, about {reached:.6g}; it "
                "must be the 2-norm of the noise alone"
            )
        reach = math.log(3 if is_final else 10)
        step = -miss / slope if slope > 0 else -math.copysign(reach, miss)
        step = min(max(step, -reach), reach)
        if above and below:
            step = min(max(t + step, below[0] + width / 8), above[0] - width / 8) - t
        elif not is_final or (len(points) > 1 and miss / points[-2][1] > 0.5):
            least = min(2 * abs(taken), reach) if is_final else math.log(2)
            step = math.copysign(max(abs(step), least), step)
        if not is_final and (width < 1 or abs(miss) < 5 * _MATCH):
            is_final, points, step = True, [], step if width < 1 else 0.0
        mu, taken = math.exp(t + step), step
