"""The public call and its result."""

import numbers
from dataclasses import dataclass
from typing import Any

import numpy as np

from quadest._util.checks import as_choice, as_integer, as_real, require_memory
from quadest._util.errors import warn
from quadest._util.floats import Array
from quadest._util.progress import progress_bar
from quadest.extras.riccati._flow import advance
from quadest.extras.riccati._matrices import LowRank, as_matrix, dense, norm_of
from quadest.extras.riccati._projection import project
from quadest.extras.riccati._sensitivity import Changes, Model, Sensitivity, bound_change
from quadest.extras.riccati._steps import Equation

__all__ = ["RiccatiSolution", "solve"]

# Up to this order "auto" takes doubling, which is then quick and has no truncation error.
_SMALL = 100


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class RiccatiSolution:
    """The result of `solve`.

    Attributes
    ----------
    t : float
    shape : tuple of int
        That of X.
    factors : LowRank or None
        After a projection, X(t) = ``factors.left @ factors.right.T``. The columns of ``right``
        are orthonormal, so ``left`` has the singular values of X.
    residual : float or None
        After a projection, the largest 2-norm of X′ + AX + XD − XSX − Q on a grid in [0, t].
    converged : bool
    status : {"direct", "converged", "maxiter", "rounding"}
    iterations : int
        Extended Krylov steps, or the pieces into which doubling has cut [0, t].
    method : {"doubling", "krylov"}
    """

    t: float
    shape: tuple[int, int]
    factors: LowRank | None
    residual: float | None
    converged: bool
    status: str
    iterations: int
    method: str
    _model: Model

    @property
    def X(self) -> Array:
        """X(t) as an array. After a projection, each use forms it from ``factors``."""
        return self._model.X if self.factors is None else self.factors.toarray()

    def sensitivity(
        self, *, dA: Any = 0.0, dD: Any = 0.0, dS: Any = 0.0, dQ: Any = 0.0, dX0: Any = 0.0
    ) -> Sensitivity:
        """Bound the change ‖ΔX(t)‖ under all perturbations of the given 2-norms.

        **First bound.** Let c(s) be the sum of the least eigenvalues of the Hermitian parts of
        A − XS and D − SX. Over [0, t], take the maxima x of ‖X‖, β of exp(−∫₀ˢc) and ν of
        ∫₀ˢexp(−∫ᵤˢc)du. With

            a₀ = ν(‖S‖ + dS),  a₁ = ν(dA + dD + 2x·dS),  a₂ = ν(dQ + x(dA + dD) + x²dS) + β·dX0,

        ‖ΔX‖ ≤ 2a₂/(1 − a₁ + √((1 − a₁)² − 4a₀a₂)) if a₁ + 2√(a₀a₂) ≤ 1. Its refined form is ρ(t),
        where ρ(0) = dX0, x = ‖X(s)‖ and

            ρ′ = (dA + dD + 2x·dS − c)ρ + (‖S‖ + dS)ρ² + dQ + x(dA + dD) + x²dS.

        Both are estimates, since x and c are sampled on a time grid. After a projection c also
        comes from subspaces, which can only overstate it.

        **Second bound.** Let Ψ = exp(tH) for H = [[D, −S], [Q, −A]], m be the largest eigenvalue
        of the Hermitian part of H, y = ‖(Ψ₁₁ + Ψ₁₂X₀)⁻¹‖, and

            ωᵢ = exp(mt)(exp(t‖ΔH‖) − 1)√(1 + (‖X₀‖ + dX0)²) + ‖Ψᵢ₂‖dX0.

        Then ‖ΔX‖ ≤ (ω₂ + ω₁‖X‖)y/(1 − ω₁y) if ω₁y < 1, provided that the perturbed solution
        reaches t. It needs no grid, but grows quickly with t‖H‖, and a projection cannot give it.

        Parameters
        ----------
        dA, dD, dS, dQ, dX0 : float or matrix
            The 2-norm of a perturbation, or the perturbation in any form that `solve` takes.
            ``dQ=solution.residual`` estimates the error of a projection.

        Returns
        -------
        Sensitivity

        References
        ----------
        Angelova, Hached and Jbilou, *Sensitivity of the Solution to Nonsymmetric Differential
        Matrix Riccati Equation*. It prints the largest eigenvalues in c, and ‖X(t)‖ for x; with
        either, the bound can be below the change.

        Examples
        --------
        >>> from quadest.extras import riccati
        >>> solution = riccati.solve(1, 1, 0, 1, 1.0)  # X = (1 − exp(−2t))/2
        >>> round(solution.sensitivity(dQ=1e-3).first, 9)
        0.000432332
        """
        m, n = self.shape
        given = {"dA": dA, "dD": dD, "dS": dS, "dQ": dQ, "dX0": dX0}
        shapes = (m, m), (n, n), (n, m), (m, n), (m, n)
        norms = (
            as_real(value, f"{name}, a norm,", minimum=0)
            if value is None or isinstance(value, numbers.Number) or getattr(value, "ndim", 2) == 0
            else norm_of(as_matrix(value, name, shape))
            for (name, value), shape in zip(given.items(), shapes, strict=True)
        )
        return bound_change(self._model, Changes(*norms))

    def __repr__(self) -> str:
        residual = "" if self.residual is None else f"residual={self.residual:.3g}, "
        return (
            f"RiccatiSolution(shape={self.shape}, t={self.t:g}, method={self.method!r}, "
            f"{residual}iterations={self.iterations}, status={self.status!r})"
        )


def solve(
    A: Any,
    D: Any,
    S: Any,
    Q: Any,
    t: float,
    *,
    X0: Any = None,
    method: str = "auto",
    rtol: float = 1e-6,
    maxiter: int | None = None,
    progress: bool = False,
) -> RiccatiSolution:
    """Solve X′ = −AX − XD + XSX + Q with X(0) = X0, for X(t) of shape (m, n).

    **Doubling.** A time step maps X to P + EX(I − GX)⁻¹F. The four matrices of a short step come
    from the exponential of H = [[D, −S], [Q, −A]], and those of a step twice as long from a few
    products. So the work grows only with log(t‖H‖), and stiffness costs little. A step is doubled
    only while a bound on ‖G‖ over all of it shows that it holds no pole.

    **Projection.** With Q = fgᵀ, X = VYWᵀ, where V and W are orthonormal bases of the powers and
    inverse powers of A on f and of Dᵀ on g. Doubling solves the small equation for Y. No array
    of m × n entries is formed.

    Parameters
    ----------
    A, D, S : matrix
        Of shapes (m, m), (n, n) and (n, m), real or complex. Each is an array, a number for a
        1 × 1 matrix, a sparse matrix, a `LowRank`, or an operator with ``shape``, ``dtype``,
        ``matvec`` and ``rmatvec``. A projection calls an operator's ``A.solve(b)`` for A⁻¹b and
        ``D.rsolve(b)`` for D⁻ᴴb; without them it uses powers alone, and needs far more steps if the
        problem is stiff.
    Q : matrix of shape (m, n)
        As above. A tuple of two NumPy arrays ``(f, g)`` stands for ``LowRank(f, g)``, or fgᵀ.
    t : float
        Not negative. To go back in time, change the signs of all four coefficients.
    X0 : matrix of shape (m, n), optional
        Zero by default.
    method : {"auto", "doubling", "krylov"}
        ``"krylov"`` needs Q, and X0 if there is one, as factors. ``"auto"`` takes it if they are,
        and m or n is above 100.
    rtol : float
        A projection stops when its residual is at most rtol·max(‖Q‖, ‖X(t)‖/t, ‖X0‖/t).
    maxiter : int, optional
        The most steps of a projection, 100 by default. A step adds two vectors to each basis for
        each column of the factors. With ``rtol=0``, nothing warns.
    progress : bool
        Show a bar of a projection's steps; needs tqdm.

    Returns
    -------
    RiccatiSolution

    Raises
    ------
    BlowUpError
        If X has a pole in [0, t], or a peak that rounding errors cannot tell from one. Its
        ``time`` says when.
    OverflowError
        If X outgrows double precision without a pole.
    RuntimeError
        If the steps run out before it is known whether there is a pole.

    Warns
    -----
    ConvergenceWarning
        If a projection misses ``rtol``.

    References
    ----------
    Angelova, Hached and Jbilou, *Sensitivity of the Solution to Nonsymmetric Differential Matrix
    Riccati Equation*.

    Examples
    --------
    >>> from quadest.extras import riccati
    >>> riccati.solve(0, 0, 1, 1, 1.0).X.round(8)  # X′ = X² + 1, so X = tan t
    array([[1.55740772]])
    >>> try:
    ...     riccati.solve(0, 0, 1, 1, 4.0)
    ... except riccati.BlowUpError as error:
    ...     print(error)
    the solution blows up at time 1.5707963, so it does not reach t = 4
    """
    method = as_choice(method, "method", ("auto", "doubling", "krylov"))
    t, rtol = as_real(t, "t", minimum=0), as_real(rtol, "rtol", minimum=0)
    limit = 100 if maxiter is None else as_integer(maxiter, "maxiter", minimum=1)
    A, D = as_matrix(A, "A"), as_matrix(D, "D")
    m, n = shape = A.shape[0], D.shape[0]
    S, Q = as_matrix(S, "S", (n, m)), as_matrix(Q, "Q", shape)
    X0 = LowRank(np.empty((m, 0)), np.empty((n, 0))) if X0 is None else as_matrix(X0, "X0", shape)
    dtype = np.result_type(*(M.dtype for M in (A, D, S, Q, X0)))
    factored = all(isinstance(M, LowRank) and M.diagonal is None for M in (Q, X0))
    if method == "krylov" and not factored:
        raise ValueError('method="krylov" needs Q and X0 as two factors: pass (f, g) for f @ g.T')

    if method == "doubling" or (method == "auto" and not (factored and max(shape) > _SMALL)):
        remedy = 'pass Q as two factors, for method="krylov"'
        require_memory(12 * dtype.itemsize * (m + n) ** 2, "doubling", remedy)
        equation, start = Equation(*(dense(M, dtype) for M in (A, D, S, Q))), dense(X0, dtype)
        X, pieces = advance(equation, start, t)
        return RiccatiSolution(
            t=t, shape=shape, factors=None, residual=None, converged=True, status="direct",
            iterations=pieces, method="doubling", _model=Model(equation, start, X, t),
        )  # fmt: skip

    with progress_bar(progress, "riccati", unit="step") as bar:
        found = project(A, D, S, Q, X0, t, dtype=dtype, rtol=rtol, maxiter=limit, progress=bar)
    if found.status != "converged" and (rtol or maxiter is None):
        cause = "raise maxiter" if found.status == "maxiter" else "rounding errors allow no less"
        warn(
            f"the residual is {found.residual:.3g} after {found.iterations} steps, where rtol asks "
            f"for {found.tolerance:.3g}; {cause}"
        )
    return RiccatiSolution(
        t=t, shape=shape, factors=found.factors, residual=found.residual,
        converged=found.status == "converged", status=found.status, iterations=found.iterations,
        method="krylov", _model=found.model,
    )  # fmt: skip
