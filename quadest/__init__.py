"""Bounds on uᴴf(A)v for matrices too large to factor, by Lanczos and Gauss-type quadrature.

Start with `quadform`. The manual's table "I want…" leads to the other calls.
"""

import os
from typing import TYPE_CHECKING

from quadest._lazy import exports

try:
    import quadest._kernels.runtime  # noqa: F401
except ModuleNotFoundError:
    raise ImportError(
        f"quadest was found in its source folder, {os.path.dirname(__file__)}, which has no "
        "compiled kernels and hides any installed copy. Run `pip install .`, then start Python "
        "from another directory or with `python -P`."
    ) from None

if TYPE_CHECKING:
    from quadest import forms, functions, gallery, krylov, moments, networks, operators, plot
    from quadest import quadrature, regularization, secular, solvers, traces, tridiagonal
    from quadest._config import show_config
    from quadest._errors import ConvergenceWarning, SpectrumError
    from quadest.forms import Bounds, bilinear, blockform, diagonal, entries, quadform
    from quadest.forms import spectrum_bounds
    from quadest.functions import Function
    from quadest.operators import Operator, gram
    from quadest.regularization import TikhonovPath, tikhonov
    from quadest.traces import Estimate, logdet, trace

_HOMES = {
    "ConvergenceWarning": "_errors",
    "SpectrumError": "_errors",
    "show_config": "_config",
    "Operator": "operators",
    "gram": "operators",
    "Function": "functions",
    "Bounds": "forms",
    "quadform": "forms",
    "spectrum_bounds": "forms",
    "bilinear": "forms",
    "blockform": "forms",
    "diagonal": "forms",
    "entries": "forms",
    "Estimate": "traces",
    "trace": "traces",
    "logdet": "traces",
    "tikhonov": "regularization",
    "TikhonovPath": "regularization",
    "forms": "forms",
    "functions": "functions",
    "gallery": "gallery",
    "krylov": "krylov",
    "moments": "moments",
    "networks": "networks",
    "operators": "operators",
    "plot": "plot",
    "quadrature": "quadrature",
    "regularization": "regularization",
    "secular": "secular",
    "solvers": "solvers",
    "traces": "traces",
    "tridiagonal": "tridiagonal",
}
__all__ = list(_HOMES)
__getattr__ = exports(__name__, _HOMES)
