"""What the regularization calls return."""

from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from quadest._engine.bounds import Bounds
from quadest._util.floats import Array
from quadest._util.pickles import HasStatus

__all__ = ["Choice", "LpLqSolution", "Picard", "Selection", "TikhonovSolution", "TruncatedSolution"]


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Choice(HasStatus):
    """A parameter chosen by a rule. It converts with ``float()``, and is accepted as a ``mu``.

    Attributes
    ----------
    mu : float
    rule : str
    interval : tuple of float or None
        For ``"discrepancy"`` and ``"gfrerer_raus"`` in `tikhonov`, an interval that contains the
        exact root. For ``corner="differences"``, the stretch over which the L-curve stands still.
    proven_range : tuple of float or None
        The range of mu within which no other is better by more than 0.1%, by the bounds or by
        exact values, and for the probes that were drawn. Nothing is known beyond it.
    converged : bool
        The choice is settled, and is a proper root, minimum or corner. If not, a
        `quadest.ConvergenceWarning` has said why.
    status : {"converged", "maxiter", "rounding", "edge"}
        Why the search ended; ``"edge"`` if the range of mu holds no proper minimum or corner.
    iterations : int
        The steps that the choice rests on.
    matvecs : int
        All products with A and with Aᴴ that the path has spent.
    """

    __module__ = "quadest.regularization"

    mu: float
    rule: str
    interval: tuple[float, float] | None
    converged: bool
    status: str
    iterations: int
    matvecs: int
    proven_range: tuple[float, float] | None = None
    # What is wrong with it, for the warning.
    _complaint: str = ""

    def __float__(self) -> float:
        return self.mu

    def __repr__(self) -> str:
        within = " in [{:.6g}, {:.6g}]".format(*self.interval) if self.interval else ""
        return (
            f"Choice(mu={self.mu:.6g}{within} by {self.rule}, iterations={self.iterations}, "
            f"{'' if self.converged else 'not '}converged)"
        )


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class TikhonovSolution(HasStatus):
    """The minimiser of ‖Ax − b‖² + mu‖L(x − x0)‖².

    For several right sides or several mu, ``x`` has a last axis for them, ``choice`` is a tuple,
    and the other fields but ``method`` and ``matvecs`` are arrays. A shared mu stays a float, with
    one `Choice`.

    Attributes
    ----------
    x : ndarray, shape (n,)
        In an operator's own shape if b came in that.
    intercept : float or complex
        0 unless one was asked for.
    mu : float
    choice : Choice or None
        How mu was chosen, unless it was given as a number.
    residual_norm, solution_norm : float
        ‖Ax − b‖, with the weights and the intercept, and ‖L(x − x0)‖.
    error : float
        A bound on ‖L(x − x_exact)‖, apart from rounding. Iteration gives none for mu = 0.
    certified : bool
        False if ``error`` is only an estimate: with ``check_adjoint=False``, and for
        ``method="stacked"`` unless L is a `Difference` or the identity.
    method : {"golub_kahan", "svd", "factor", "stacked"}
        The route that gave x.
    converged : bool
        The choice converged, and either ``error <= rtol * solution_norm`` or x is exact for a
        matrix within rounding of A.
    status : str
        ``"maxiter"`` if x missed its tolerance; otherwise that of the choice, or ``"converged"``.
    iterations : int
        The steps that x rests on.
    matvecs : int
        All products with A and with Aᴴ that the path has spent.
    """

    __module__ = "quadest.regularization"

    x: Array
    mu: Any
    choice: Any
    residual_norm: Any
    solution_norm: Any
    error: Any
    converged: Any
    status: Any
    iterations: Any
    matvecs: int
    intercept: Any = 0.0
    certified: Any = True
    method: str = "golub_kahan"

    def __repr__(self) -> str:
        if np.ndim(self.converged):
            done = f"{np.count_nonzero(self.converged)}/{np.size(self.converged)} converged"
            return f"TikhonovSolution(x of shape {self.x.shape}, {done})"
        rule = f" by {self.choice.rule}" if self.choice else ""
        return (
            f"TikhonovSolution(mu={self.mu:.6g}{rule}, residual_norm={self.residual_norm:.6g}, "
            f"iterations={self.iterations}, {'' if self.converged else 'not '}converged)"
        )


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class LpLqSolution:
    """A minimiser of ‖Ax − b‖ₚᵖ/p + mu‖Lx‖_q^q/q.

    Attributes
    ----------
    x : ndarray, shape (n,)
        In an operator's own shape if b came in that.
    intercept : float or complex
        0 unless one was asked for.
    mu : float
    choice : Choice or None
        How mu was chosen, unless it was given as a number.
    objective, smoothed_objective : float
        The objective at x, and that with the last smoothing, which is what the steps lower.
    bounds : Bounds or None
        On the least objective, for the lasso and for nonnegative Tikhonov with mu > 0. ``upper``
        also bounds the objective at x.
    residual_norm : float
        The 2-norm of Ax − b, with the weights and the intercept.
    converged : bool
        The choice converged, and the objective is within the tolerance of a minimum. That is proven
        by ``bounds`` if they exist, and is otherwise an estimate.
    status : str
        Why the steps ended; if they converged, the status of the choice.
    iterations : int
        All steps, those of the choice included.
    matvecs : int
        All products with A and with Aᴴ.
    """

    __module__ = "quadest.regularization"

    x: Array
    intercept: Any
    mu: float
    choice: Choice | None
    objective: float
    smoothed_objective: float
    bounds: Bounds | None
    residual_norm: float
    converged: bool
    status: str
    iterations: int
    matvecs: int

    def __repr__(self) -> str:
        rule = f" by {self.choice.rule}" if self.choice else ""
        return (
            f"LpLqSolution(mu={self.mu:.6g}{rule}, objective={self.objective:.8g}, "
            f"iterations={self.iterations}, {'' if self.converged else 'not '}converged)"
        )


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Selection:
    """The variables that explain a response, and their least squares fit.

    Attributes
    ----------
    selected : ndarray of int
        Indices of columns: in the order of entry for forward selection, of |xⱼᵀy| for SVD
        regression, and of the size of the effect for ℓp–ℓq.
    coefficients : ndarray
        One for each column of X; zero unless it is selected.
    intercept : float
    p_value : float
        That of the fit's F-test, times the number of ways to choose so many columns, and at most 1.
    status : str
        Always ``"direct"``: there is no tolerance.
    """

    __module__ = "quadest.regularization"

    selected: Array
    coefficients: Array
    intercept: float
    p_value: float
    status: ClassVar[str] = "direct"

    def __repr__(self) -> str:
        return f"Selection({self.selected.tolist()}, p_value={self.p_value:.2g})"


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class TruncatedSolution:
    """The solution from the largest singular values alone.

    Attributes
    ----------
    x : ndarray, shape (n,)
    rank : int
        The number of singular values used.
    residual_norm, solution_norm : float
        ‖Ax − b‖ and ‖L(x − x0)‖.
    status : str
        Always ``"direct"``: nothing iterates.
    """

    __module__ = "quadest.regularization"

    x: Array
    rank: int
    residual_norm: float
    solution_norm: float
    status: ClassVar[str] = "direct"

    def __repr__(self) -> str:
        return f"TruncatedSolution(rank={self.rank}, residual_norm={self.residual_norm:.6g})"


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Picard:
    """The data in the basis of singular vectors.

    Attributes
    ----------
    singular_values : ndarray
        σᵢ, in decreasing order.
    coefficients : ndarray
        |uᵢᴴb|.
    ratios : ndarray
        |uᵢᴴb|/σᵢ, the sizes of the solution's components; infinite where σᵢ = 0.
    status : str
        Always ``"direct"``: nothing iterates.
    """

    __module__ = "quadest.regularization"

    singular_values: Array
    coefficients: Array
    ratios: Array
    status: ClassVar[str] = "direct"

    def __repr__(self) -> str:
        return f"Picard({self.singular_values.size} singular values)"
