"""Many shifts from one run of conjugate gradients, whose residuals are all parallel."""

import numpy as np

from quadest._checks import Array, require_memory
from quadest._kernels.cg_error import Outside
from quadest.forms._request import Request
from quadest.krylov._setup import LanczosSetup
from quadest.solvers._report import assemble, contradiction, solution_of, warn_unconverged
from quadest.solvers._solution import Solution
from quadest.solvers._system import Outcome, System

__all__ = ["solve_shifted"]


def solve_shifted(request: Request, setup: LanczosSetup, b: Array) -> Solution:
    """The least shift leads. Each other one leaves when it pauses, and is finished on its own."""
    shifts = request.shifts.tolist()
    require_memory(32.0 * len(b) * len(shifts), f"solving for {len(shifts)} shifts", "use fewer")
    if not shifts:
        return _joined(request, setup, [])
    leader = System(request, setup, b, shifts[-1])
    leader.start(None)
    run = leader.kernel
    waiting = {run: (len(shifts) - 1, leader)}
    results: dict[int, tuple[Solution, Outcome]] = {}
    try:
        for slot in reversed(range(len(shifts) - 1)):  # The last to join is the first to be asked.
            system = System(request, setup, b, shifts[slot])
            run.lead(system.kernel)
            waiting[system.kernel] = slot, system
        while waiting:
            slot, system = waiting[run]
            follower = run.release(
                run.exhausted or run.singular or run.tracker.k >= request.maxiter
            )
            if follower is None and len(waiting) > 1:
                run.advance(request.maxiter)
                continue
            slot, system = waiting.pop(follower or run)
            account, outcome = system.finish()
            results[slot] = solution_of(request, system, account), outcome
    except Outside as outside:
        raise contradiction(request, system, shifts[slot], *outside.args) from None
    finally:
        run.disband()
    return _joined(request, setup, [results[slot] for slot in range(len(shifts))])


def _joined(
    request: Request, setup: LanczosSetup, results: list[tuple[Solution, Outcome]]
) -> Solution:
    assert request.order is not None
    solutions = [results[slot][0] for slot in request.order]
    x = np.empty((len(solutions), setup.n), complex if setup.matrix.rows > setup.n else float)
    for row, solution in zip(x, solutions, strict=True):
        row[:] = solution.x
    kinds = dict.fromkeys(["lower", "upper", "value", "error"], float) | {
        "certified": bool,
        "converged": bool,
        "iterations": int,
    }
    fields = [np.array([getattr(s.error, name) for s in solutions], kinds[name]) for name in kinds]
    fields.append(np.array([s.norm for s in solutions], float))
    failed = [slot for slot, (solution, _) in enumerate(results) if not solution.converged]
    if failed:
        subject = f"{len(failed)} of {len(results)} shifts, down to {request.shifts[failed[-1]]:g},"
        warn_unconverged(request, *results[failed[-1]], subject)
    return assemble(request, x.T, fields, sum(s.matvecs - request.probes for s, _ in results))
