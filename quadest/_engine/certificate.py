"""Bounds on uᴴA⁻¹u from an approximate solution x, however it was found. With r = u − Ax,

    uᴴA⁻¹u = Re (u + r)ᴴx + rᴴA⁻¹r.

The last term is the squared error of x, which conjugate gradients bound from the true residual. It
is of second order, so the rounding errors that Lanczos must allow for in full drop out.
"""

import math

import numpy as np

from quadest._engine.integrand import inverse_power_of
from quadest._engine.request import Request
from quadest._engine.stopping import Status
from quadest._engine.system import System
from quadest._engine.table import table_of
from quadest._kernels.runtime.machine import Control
from quadest._linear.base import to_real
from quadest._processes.lanczos import LanczosSetup
from quadest._util.floats import EPS, Array, scale_back

__all__ = ["certify", "needs_certificate"]


def needs_certificate(request: Request) -> bool:
    """Whether forms that rounding errors leave too wide get this second run."""
    if request.stop.fixed:
        return False
    general = request.M is not None and request.M.inverse is not None
    return request.refines or (general and inverse_power_of(request.f) == 1)


def certify(
    request: Request, setup: LanczosSetup, columns: Array, table: Array, control: Control
) -> int:
    """Narrow the forms that rounding errors have left too wide; return the products."""
    stop, products, ending = request.stop, 0, table["status"]
    if ending.size == 1 and ending.item() == Status.CONVERGED:  # A small call notices the rest.
        return 0
    inner = request.until(rtol=math.sqrt(max(stop.rtol, EPS) / 2), atol=math.sqrt(stop.atol / 2))
    if request.M is not None and request.M.inverse is not None:
        wanted = (ending == Status.ROUNDING) | (ending == Status.SINGULAR)
    else:
        wanted = (ending == Status.ROUNDING) & np.isfinite(table["upper"])
    for j, slot in np.argwhere(wanted).tolist():
        u = to_real(columns[:, j], len(columns) < setup.matrix.rows)
        system = System(inner, setup, u, request.shift if request.M else request.shifts.item(slot))
        system.kernel.control = control
        system.start(None)
        account, status = system.finish()
        if not account.certified:  # An estimate is only as good as what the run has seen.
            system.kernel.rtol = system.kernel.atol = 0.0
            account, status = system.finish()
        energy, slack = system.energy()
        products += system.matvecs
        lower, upper, value = (
            scale_back(side, (system.unit, 2))
            for side in (
                energy - slack + account.lower**2,
                energy + slack + account.upper**2,
                energy + account.value**2,
            )
        )
        old, error = table[j, slot], upper - lower
        if not error < old["error"]:
            continue
        lower, upper = (
            max(lower, old["lower"]),
            min(upper if account.certified else math.inf, old["upper"]),
        )
        error = upper - lower if upper < math.inf else error
        if account.certified or status != Status.MAXITER:
            met = error <= stop.tolerance(value)
            status = Status.CONVERGED if met else max(status, Status.ROUNDING)
        table[j, slot] = table_of(lower, upper, value, error, system.iterations, status)
    return products
