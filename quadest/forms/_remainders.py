"""c − uᴴf(A)u to a tolerance of its own, which shows only once the form is roughly known."""

from collections.abc import Callable
from typing import Any

import numpy as np

from quadest._engine.batch import ColumnsJob
from quadest._engine.direct import adopt_narrower, forms_from
from quadest._engine.job import Direct
from quadest._engine.request import Request
from quadest._engine.runs import Report, Results
from quadest._engine.stopping import Status
from quadest._engine.table import table_of
from quadest._factors.cholesky import Factor
from quadest._kernels.runtime.machine import Control
from quadest._util.checks import as_real_array
from quadest._util.floats import EPS, Array

__all__ = ["RemaindersJob"]

# The first round assumes that the difference is this share of the form.
_GUESS = 1e-2


class RemaindersJob(ColumnsJob):
    """Bounds the forms, and then again more tightly those whose differences need that."""

    def __init__(self, report: Report, columns: Array, totals: Any) -> None:
        super().__init__(report, columns)
        request, totals = report.request, as_real_array(totals, "subtract_from")
        if report.history or report.callback or request.stop.part:
            raise ValueError(
                "subtract_from does not go with history, callback or complex values; subtract the "
                "result yourself"
            )
        order = np.zeros(1, int) if request.order is None else request.order
        shapes = (), report.shape, report.shape + order.shape * (request.order is not None)
        if totals.shape not in shapes:
            raise ValueError(
                f"subtract_from must have the shape {' or '.join(map(str, dict.fromkeys(shapes)))}"
                f", but has {totals.shape}"
            )
        totals = totals.reshape(self.vectors if totals.ndim else 1, -1 if totals.size else 1)
        self._totals = np.zeros((self.vectors, len(request.shifts)))
        self._totals[:, order] = totals
        if (self._totals[:, order] != totals).any():
            raise ValueError("subtract_from must be the same for shifts that are equal")

    def digits(self, request: Request) -> float:
        return super().digits(request.until(rtol=_GUESS * request.stop.rtol))

    def _differences(self, forms: Array, totals: Array, factors: Array | float) -> Array:
        """Return the table of totals − factors·forms, judged by the caller's tolerance."""
        lower, upper, value = (totals - factors * forms[key] for key in ("upper", "lower", "value"))
        if not (is_exact := forms["error"] == 0).all():
            lower, upper = (
                np.where(is_exact, end, np.nextafter(end, side))
                for end, side in ((lower, -np.inf), (upper, np.inf))
            )
        error = np.where(np.isfinite(upper - lower), upper - lower, factors * forms["error"])
        missed = np.where(forms["status"] == Status.CONVERGED, Status.ROUNDING, forms["status"])
        is_met = error <= self.report.request.stop.tolerance(np.clip(value, lower, upper))
        status = np.where(is_met, Status.CONVERGED, missed)
        return table_of(lower, upper, value, error, forms["steps"], status)

    def _narrow(
        self, request: Request, totals: Array, run: Callable[[Request, Array], Array]
    ) -> Array:
        """``run`` returns the table of some columns' forms, for a request's tolerance."""
        stop = request.stop
        forms = run(request.until(rtol=_GUESS * stop.rtol), self.columns)
        table, may_gain = self._differences(forms, totals, 1.0), forms["status"] == Status.CONVERGED
        for _ in range(0 if stop.fixed else 8):
            size, error = abs(table["value"]), table["error"]
            is_unsigned = (size <= error) & (error > 16 * EPS * abs(totals))
            wanting = may_gain & ((table["status"] != Status.CONVERGED) | is_unsigned)
            if not len(which := np.flatnonzero(wanting.any(axis=1))):
                break
            # A difference that is smaller than its error may be far smaller still.
            goals = np.where(
                is_unsigned, error / 1e4, np.minimum(stop.tolerance(size - error), error) / 2
            )
            goals = np.where(wanting, np.maximum(goals, EPS * abs(totals) + 1e-300), np.inf)
            # Powers of two give every column the same absolute tolerance.
            units = 2.0 ** np.floor(np.log2(goals[which].min(axis=1)) / 2)
            forms = run(request.until(rtol=0.0, atol=1.0), self.columns[:, which] / units)
            rows = table[which]
            adopt_narrower(rows, self._differences(forms, totals[which], units[:, None] ** 2))
            may_gain[which] = (forms["status"] == Status.CONVERGED) & (rows["error"] < error[which])
            table[which] = rows
        return table

    def compute(self, report: Report, control: Control) -> Results:
        parts: list[Results] = []

        def run(request: Request, columns: Array) -> Array:
            inner = report._replace(request=request)
            parts.append(ColumnsJob(inner, columns).compute(inner, control))
            return parts[-1].table

        table = self._narrow(report.request, self._totals, run)
        return parts[0]._replace(table=table, matvecs=sum(part.matvecs for part in parts))

    def from_factor(self, factor: Factor, floor: Array | float) -> Direct:
        parts: list[Direct] = []

        def run(request: Request, columns: Array) -> Array:
            parts.append(forms_from(factor, floor, request, columns))
            return parts[-1].table[:, None]

        request = self.report.request
        slot = int(np.argmin(abs(request.shifts - factor.shift)))
        table = self._narrow(request, self._totals[:, [slot]], run)[:, 0]
        distortion = max((part.distortion for part in parts), key=lambda known: known.risk)
        return Direct(table, distortion, sum(part.matvecs for part in parts))
