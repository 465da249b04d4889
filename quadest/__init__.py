"""Bounds on uᴴf(A)v for matrices too large to factor, by Lanczos and Gauss-type quadrature.

Start with `quadform`. The manual's table "I want…" leads to the other calls.
"""

import importlib as _importlib
import importlib.util as _finder
import typing as _typing

try:
    _importlib.import_module("quadest._kernels.runtime.machine")
except ModuleNotFoundError:
    raise ImportError(
        f"quadest was found in its source folder, {__path__[0]}, which has no "
        "compiled kernels and hides any installed copy. Run `pip install .`, then start Python "
        "from another directory or with `python -P`."
    ) from None

if _typing.TYPE_CHECKING:
    from quadest import (
        extras,
        forms,
        functions,
        gallery,
        krylov,
        moments,
        networks,
        operators,
        plot,
        quadrature,
        regularization,
        secular,
        solvers,
        traces,
        tridiagonal,
    )
    from quadest._config import show_config
    from quadest._util.errors import ConvergenceWarning, SpectrumError
    from quadest.forms import (
        Bounds,
        bilinear,
        blockform,
        diagonal,
        entries,
        quadform,
        spectrum_bounds,
    )
    from quadest.functions import Function
    from quadest.operators import Operator, gram
    from quadest.regularization import TikhonovPath, tikhonov
    from quadest.traces import Estimate, logdet, spectral_density, trace

__version__ = "0.2.0"

__all__ = [
    "Bounds",
    "ConvergenceWarning",
    "Estimate",
    "Function",
    "Operator",
    "SpectrumError",
    "TikhonovPath",
    "bilinear",
    "blockform",
    "diagonal",
    "entries",
    "extras",
    "forms",
    "functions",
    "gallery",
    "gram",
    "krylov",
    "logdet",
    "moments",
    "networks",
    "operators",
    "plot",
    "quadform",
    "quadrature",
    "regularization",
    "secular",
    "show_config",
    "solvers",
    "spectral_density",
    "spectrum_bounds",
    "tikhonov",
    "trace",
    "traces",
    "tridiagonal",
]

# Names are imported on first use, so that `import quadest` stays quick.
_SUBMODULES_WITH_EXPORTS = [
    "_util.errors",
    "_config",
    "functions",
    "operators",
    "forms",
    "traces",
    "regularization",
]

if not _typing.TYPE_CHECKING:

    def __getattr__(name: str) -> object:
        # `from quadest import *` must not need scikit-learn, so that module is not in __all__.
        if name not in __all__ and name != "sklearn":
            raise AttributeError(f"module 'quadest' has no attribute {name!r}")
        if _finder.find_spec(f"quadest.{name}"):
            return _importlib.import_module(f"quadest.{name}")
        homes = (_importlib.import_module(f"quadest.{home}") for home in _SUBMODULES_WITH_EXPORTS)
        globals()[name] = next(getattr(home, name) for home in homes if name in home.__all__)
        return globals()[name]


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
