"""Many shifts from one run of conjugate gradients, whose residuals are all parallel."""

import numpy as np

from quadest._engine.request import Request
from quadest._engine.system import System
from quadest._engine.table import new_table
from quadest._kernels.runtime.machine import Control
from quadest._kernels.tridiagonal.ritz_values import Outside
from quadest._processes.lanczos import LanczosSetup
from quadest._util.checks import require_memory
from quadest._util.floats import Array
from quadest.solvers._solution import Iterate

__all__ = ["solve_shifted"]


def solve_shifted(
    request: Request, setup: LanczosSetup, b: Array, control: Control
) -> tuple[Iterate, int]:
    """The least shift leads. Each other one leaves when it pauses, and is finished on its own.

    Returns the solutions and the products.
    """
    count, maxiter, order = len(request.shifts), request.stop.maxiter, request.order
    require_memory(32.0 * len(b) * count, f"solving for {count} shifts", "use fewer")
    x = np.empty((count, setup.n), complex if setup.is_complex else float)
    table, norms, matvecs = new_table(count, 1)[:, 0], np.empty(count), 0
    # The last to join is the first to be asked.
    systems = [System(request, setup, b, shift) for shift in reversed(request.shifts.tolist())]
    waiting = {system.kernel: (count - 1 - i, system) for i, system in enumerate(systems)}
    if systems:
        leader, run = systems[0], systems[0].kernel
        leader.start(None)
        run.control = control
        for system in systems[1:]:
            run.lead(system.kernel)
    del systems
    try:
        while waiting:
            follower = run.release(run.exhausted or run.singular or run.tracker.k >= maxiter)
            if follower is None and len(waiting) > 1:
                run.advance(maxiter)
                continue
            slot, system = waiting.pop(follower or run)
            account, status = system.finish()
            x[slot], table[slot] = system.solution(), system.row(account, status)
            norms[slot], matvecs = system.unit * account.norm, matvecs + system.matvecs
    except Outside as outside:
        raise leader.explain(outside) from None
    finally:
        if waiting:
            run.disband()
    return Iterate(x[order].T, table[order], norms[order]), matvecs
