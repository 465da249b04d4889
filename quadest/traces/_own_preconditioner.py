"""log det(MA) for a caller's M, of which no square root is known.

For any b, log det(MA) = n·log b − tr(A·M·g(AM)) with g(t) = log(b/t)/t. So a probe z gives the
bilinear form of Az and z under M·g(AM), which is what Lanczos preconditioned by M bounds. The
derivatives of g alternate in sign up to t = b·e^(3/2).
"""

import functools
import math

import numpy as np

from quadest._engine.polarization import polarized_runs
from quadest._engine.request import Request
from quadest._engine.runs import Report
from quadest._engine.table import table_of
from quadest._engine.workspace import Workspace
from quadest._linear.base import from_real
from quadest._linear.preconditioners import Preconditioning
from quadest._util.floats import EPS, Array, balanced
from quadest.functions import Function
from quadest.traces._scaling import Scaled

__all__ = ["bound_pairs", "with_own_preconditioner"]


def _g(b: float, t: Array) -> Array:
    return np.asarray(np.log(b / t) / t)


def with_own_preconditioner(request: Request, logdet_M: float) -> Scaled:
    """Return the request whose probes `bound_pairs` takes. Its upper end must be known."""
    b, n = request.spectrum[1] / 3, request.A.shape[0]
    f = Function(functools.partial(_g, b), signs=(1, -1), domain=(0, None), name="log")
    slack = 8 * EPS * (n * (1 + abs(math.log(b))) + abs(logdet_M))
    return Scaled(request._replace(f=f), n * math.log(b) - logdet_M, slack)


def _lengths(M: Preconditioning, W: Array) -> Array:
    """Return the lengths of some columns under scale·M."""
    image = M.diagonal[:, None] * W if M.inverse is None else M.scale * M.inverse.apply(W)
    return np.asarray(np.sqrt(abs(np.einsum("ij,ij->j", W.conj(), image))))


def bound_pairs(workspace: Workspace, Z: Array, atol: float) -> tuple[Array, int]:
    """Return the table of some real-form probes, each to this tolerance, and the products."""
    request, is_complex = workspace.request.until(rtol=0.0, atol=atol), workspace.setup.is_complex
    A, M, Z = request.A, request.M, from_real(Z, workspace.setup.is_complex)
    assert M is not None
    # A similarity keeps the trace. This one removes the scatter that an uneven diagonal would add.
    sizes = 1 / M.diagonal if M.inverse is None else M.diagonal
    roots = np.ldexp(1.0, np.frexp(sizes)[1] // 2)[:, None]
    (left, first), (V, second) = balanced(Z / roots), balanced(Z * roots)
    U = M.matrix_scale * (A.apply(left, workers=request.workers) + M.shift * left)
    u_lengths, v_lengths = _lengths(M, U), _lengths(M, V)
    u_exponents, v_exponents = np.frexp(u_lengths)[1], np.frexp(v_lengths)[1]
    exponents = first + second - math.frexp(M.matrix_scale)[1] + 1
    U, V = U * np.ldexp(1.0, -u_exponents), V * np.ldexp(1.0, -v_exponents)
    report = Report(request, (Z.shape[1],), is_complex=is_complex)
    runs = polarized_runs(report, U, V, exponents + u_exponents + v_exponents, workspace.control)
    table, matvecs, *_ = report.follow(runs)
    # The rounding error of Az, under the root of M, times the most that g can make of it.
    low, high = request.spectrum
    gain = float(abs(request.f([low, high])).max()) if low > 0 else 0.0
    root = math.sqrt(1.0 if M.inverse else float(M.diagonal.max()))
    slack = np.ldexp(8 * A.eps * root * gain * v_lengths / M.scale, exponents)[:, None]
    lower, upper, value = (-table[name].real for name in ("upper", "lower", "value"))
    fields = lower - slack, upper + slack, value, table["error"] + 2 * slack
    return table_of(*fields, table["steps"], table["status"]), matvecs + Z.shape[1]
