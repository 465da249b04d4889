"""Secular equations, and the eigenvalue problems that they solve."""

import math

import numpy as np
from numpy.typing import ArrayLike

from quadest._kernels.tridiagonal import secular as kernel
from quadest._util.checks import MAX_ORDER, as_real, as_real_array, as_vectors, require_at_most
from quadest._util.floats import Array

__all__ = ["bordered_eigenvalues", "constrained_eigenvalues", "rank_one_eigenvalues", "roots"]


def _exponent(x: float) -> int:
    return math.frexp(x)[1]


def _solve(
    poles: Array, weights: Array, constant: float, slope: float, power: int = 0
) -> tuple[Array, Array]:
    """Return the zeros for the weights times 2**power, and the poles that drop out.

    A pole drops out if it repeats another or has no weight. The equation is scaled by powers of
    two, so that no sum in the kernel leaves the range of floats.
    """
    unique, group, counts = np.unique(poles, return_inverse=True, return_counts=True)
    heaviest = _exponent(weights.max(initial=0))
    merged = np.bincount(group, np.ldexp(weights, -heaviest), unique.size)
    dropped = np.repeat(unique, counts - (merged > 0))
    unique, merged, power = unique[merged > 0], merged[merged > 0], power + heaviest
    remedy = "the time grows like its square, so merge close ones or zero the least weights"
    require_at_most(unique.size, MAX_ORDER, "the number of distinct poles or eigenvalues", remedy)
    if not unique.size:
        zeros = np.array([-constant / slope] if slope else [])
    else:
        sizes = [_exponent(np.abs(unique).max())] if unique.any() else []
        if slope:
            sizes.append((power - _exponent(slope)) // 2)
            sizes += [_exponent(constant) - _exponent(slope)] if constant else []
        elif constant:
            sizes.append(power - _exponent(constant))
        # Halfway between the sizes of the poles and of the outer zeros, neither leaves the range.
        unit = (sizes[0] + max(sizes)) // 2 if sizes else 0
        terms = [(constant, unit - power), (slope, 2 * unit - power)]
        excess = max([0] + [_exponent(x) + shift for x, shift in terms if x]) // 2
        with np.errstate(all="ignore"):
            linear = [float(np.ldexp(x, shift - excess)) for x, shift in terms]
            scaled = kernel.roots(np.ldexp(unique, -unit), np.ldexp(merged, -excess), *linear)
            zeros = np.ldexp(scaled, unit)
        if any(x and not 0 < abs(y) < math.inf for (x, _), y in zip(terms, linear, strict=True)):
            raise OverflowError("the terms of the secular equation differ too much in size")
    if not np.isfinite(zeros).all():
        raise OverflowError("a root of the secular equation overflows; scale the problem")
    return zeros, dropped


def _eigenvalues(
    eigenvalues: ArrayLike, z: ArrayLike, constant: float, slope: float, rho: float
) -> Array:
    """Return the zeros for the weights rho·|z|², with the eigenvalues that stay."""
    poles = as_real_array(eigenvalues, "eigenvalues", ndim=1)
    moduli = np.abs(as_vectors(z, "z", poles.size, batch=False))
    if not (constant or slope or moduli.any()):
        raise ValueError("z is zero, so it constrains nothing")
    power, (factor, rho_power) = _exponent(moduli.max(initial=0)), math.frexp(rho)
    weights = factor * np.ldexp(moduli, -power) ** 2
    return np.sort(np.concatenate(_solve(poles, weights, constant, slope, 2 * power + rho_power)))


def roots(
    poles: ArrayLike, weights: ArrayLike, *, constant: float = 1.0, slope: float = 0.0
) -> Array:
    """Return the increasing zeros of constant + slope·t + Σⱼ weightsⱼ/(polesⱼ − t).

    One zero lies between any two neighbouring poles of nonzero weight. One more lies beyond them
    if only ``constant`` is nonzero, and one on each side if ``slope`` is. Each takes a few steps of
    rational interpolation, inside a bracket that bisection shrinks if they fail.

    Parameters
    ----------
    poles : array_like, shape (n,)
        In any order; they may repeat. At most 500,000 distinct ones have a nonzero weight.
    weights : array_like, shape (n,)
        Of one sign, or zero.
    constant : float
    slope : float
        Of the sign of the weights, or zero.

    References
    ----------
    Bunch, Nielsen and Sorensen, *Rank-one modification of the symmetric eigenproblem*. Li,
    *Solving secular equations stably and efficiently*.

    Examples
    --------
    >>> from quadest import secular
    >>> secular.roots([0, 4], [1, 3], constant=0).round(12).tolist()
    [1.0]
    """
    d = as_real_array(poles, "poles", ndim=1)
    w = as_real_array(weights, "weights", ndim=1)
    constant, slope = as_real(constant, "constant"), as_real(slope, "slope")
    if w.size != d.size:
        raise ValueError(f"weights must have {d.size} entries, as poles has, but has {w.size}")
    signs = np.sign(np.append(w, slope))
    if not (constant or signs.any()):
        raise ValueError("weights, constant and slope are all zero, so every number is a root")
    sign = float(signs[np.argmax(signs != 0)]) or 1.0
    if (signs == -sign).any():
        k = np.argmax(signs == -sign)
        raise ValueError(
            f"{'slope' if k == w.size else f'weights[{k}]'} differs in sign from the weights "
            "before it, so the roots can be complex"
        )
    return _solve(d, sign * w, sign * constant, sign * slope)[0]


def rank_one_eigenvalues(eigenvalues: ArrayLike, z: ArrayLike, rho: float = 1.0) -> Array:
    """Return the increasing eigenvalues of Λ + ρzzᴴ, for the diagonal matrix Λ, in O(n²) time.

    For A + ρccᴴ with A = QΛQᴴ, pass z = Qᴴc. They solve 1 + ρ Σⱼ |zⱼ|²/(λⱼ − t) = 0.

    At most 500,000 distinct eigenvalues may have a nonzero entry of z.

    References
    ----------
    Golub, *Some modified matrix eigenvalue problems*.

    Examples
    --------
    >>> from quadest import secular
    >>> secular.rank_one_eigenvalues([0, 3], [1, 1], 2).round(12).tolist()
    [1.0, 6.0]
    """
    rho = as_real(rho, "rho")
    return _eigenvalues(eigenvalues, z, math.copysign(1, rho), 0, abs(rho))


def bordered_eigenvalues(eigenvalues: ArrayLike, z: ArrayLike, corner: float) -> Array:
    """Return the n + 1 increasing eigenvalues of [[Λ, z], [zᴴ, corner]], in O(n²) time.

    When a tridiagonal matrix grows by a row, z is the new off-diagonal entry times the last
    components of the old eigenvectors. They solve t − corner + Σⱼ |zⱼ|²/(λⱼ − t) = 0.

    At most 500,000 distinct eigenvalues may have a nonzero entry of z.

    References
    ----------
    Golub and Meurant, *Matrices, Moments and Quadrature with Applications*, section 9.1.1.

    Examples
    --------
    >>> from quadest import secular
    >>> secular.bordered_eigenvalues([2], [1], 2).round(12).tolist()
    [1.0, 3.0]
    """
    return _eigenvalues(eigenvalues, z, -as_real(corner, "corner"), 1, 1)


def constrained_eigenvalues(eigenvalues: ArrayLike, z: ArrayLike) -> Array:
    """Return the n − 1 stationary values of xᴴΛx over unit vectors with zᴴx = 0, increasing.

    For the matrix A = QΛQᴴ and the constraint cᴴx = 0, pass z = Qᴴc. They solve
    Σⱼ |zⱼ|²/(λⱼ − t) = 0. `constrained_minimum` gives a vector, and takes more constraints.

    At most 500,000 distinct eigenvalues may have a nonzero entry of z.

    References
    ----------
    Golub, *Some modified matrix eigenvalue problems*.

    Examples
    --------
    >>> from quadest import secular
    >>> secular.constrained_eigenvalues([1, 3], [1, 1]).round(12).tolist()
    [2.0]
    """
    return _eigenvalues(eigenvalues, z, 0, 0, 1)
