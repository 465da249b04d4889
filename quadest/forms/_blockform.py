"""The matrix of forms Wᴴf(A)W."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from quadest._engine.bounds import Bounds
from quadest._engine.request import make_request
from quadest._engine.runs import Report, Run, RunsJob
from quadest._kernels.runtime.machine import Control
from quadest._util.checks import as_vectors, require_callback, require_memory
from quadest._util.floats import balanced
from quadest.forms._estimators.base import Estimated, Zero, limited
from quadest.forms._estimators.block import BlockRules

__all__ = ["blockform"]


def blockform(
    A: Any,
    W: Any,
    f: Any = "inv",
    *,
    shift: Any = 0.0,
    spectrum: tuple[float | None, float | None] | None = None,
    rtol: float = 1e-6,
    atol: float = 0.0,
    maxiter: int | None = None,
    reorthogonalize: bool = False,
    history: bool = False,
    callback: Callable[[Bounds], object] | None = None,
    workers: int | None = None,
) -> Bounds:
    """Estimate the p × p matrix Wᴴ f(A + shift·I) W from one block Lanczos run.

    The value is the block Gauss rule, which after k steps is exact for polynomials of degree below
    2k. Dependent columns, of W or of a later block, are deflated. The result is an estimate, with
    infinite ``lower`` and ``upper``; `quadform` and `bilinear` bound single entries.

    Parameters
    ----------
    A : array_like, sparse matrix, LinearOperator or Operator
        Real symmetric or complex Hermitian, of shape (n, n).
    W : array_like of shape (n, p)
        Of any width and rank.
    f, shift, reorthogonalize, callback, workers
        As for `quadform`.
    spectrum : (a, b), optional
        As for `quadform`. It gives the nodes of the block Radau and Lobatto rules. With
        a + shift > 0, the error for ``"inv"``, ``"log"`` and powers is the gap between the Gauss
        and Radau rules, which is safer than the recent change of the value that serves otherwise.
    rtol, atol : float
        Entry (i, j) of the value F has converged once its error is at most ``atol``, or ``rtol``
        times the larger of |Fᵢⱼ| and √|FᵢᵢFⱼⱼ|. So an entry may be zero.
    maxiter : int, optional
        The most block steps. For f other than t⁻ᵐ, the default is at most max(2000/p, 50).
    history : bool
        Keep the block Gauss, Radau and Lobatto rules of each step, in ``result.history``.

    Returns
    -------
    Bounds
        With fields of shape ``(p, p) + shift.shape``. The value is exactly Hermitian.

    References
    ----------
    Golub and Meurant, *Matrices, Moments and Quadrature with Applications*, sections 6.6 and 7.4.

    Examples
    --------
    >>> import numpy as np, quadest as qe
    >>> qe.blockform(qe.gallery.poisson(6), np.eye(36, 2)).value.round(4)
    array([[0.302 , 0.104 ],
           [0.104 , 0.3431]])
    """
    require_callback(callback)
    request = make_request(
        A, f, shift=shift, spectrum=spectrum, rtol=rtol, atol=atol, maxiter=maxiter,
        reorthogonalize=reorthogonalize, workers=workers, deflate=True,
    )  # fmt: skip
    W = as_vectors(W, "W", request.A.shape[0])
    if W.ndim == 1:
        raise ValueError("W must have shape (n, p); for one vector, use quadform")
    width, slots = W.shape[1], len(request.shifts)
    require_memory(400.0 * width**2 * slots, f"a result for {width} vectors and {slots} shifts")
    request = limited(request, maxiter, max(width, 1))
    is_complex = request.A.is_complex or W.dtype.kind == "c"
    W, exponents = balanced(request.A.restrict(W))
    exponents, control = np.add.outer(exponents, exponents).ravel(), Control()

    def runs(report: Report) -> Iterator[Run]:
        if width and slots:
            estimator = BlockRules(report.request, W) if W.any() else Zero(request)
            yield Estimated(estimator, exponents, is_complex, control)

    estimate = "block rules estimate; quadform and bilinear give bounds"
    report = Report(request, (width, width), history, callback, is_complex, estimate)
    return report.conclude(RunsJob(report, runs).iterate(request, control))
