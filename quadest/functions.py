"""Functions f for uᴴf(A)u, with the signs of their derivatives.

The error of a Gauss-type rule is a derivative of f at an unknown point, times a factor of known
sign. So the signs of the even and of the odd derivatives decide which rule bounds which side
(Golub and Meurant, *Matrices, Moments and Quadrature with Applications*, section 6.2).
"""

import functools
import math
from collections.abc import Callable
from dataclasses import KW_ONLY, dataclass, field
from typing import Any

import numpy as np

from quadest._util.checks import as_integer, as_interval, as_real
from quadest._util.floats import Array

__all__ = ["Function", "exp", "fermi", "inv", "invsqrt", "log", "power", "sqrt", "xlogx"]

_LINE = (-math.inf, math.inf)
_POSITIVE = (0.0, math.inf)


@dataclass(frozen=True, repr=False)
class Function:
    """A real function with what is known of its derivatives, which is what makes bounds possible.

    Parameters
    ----------
    function : callable
        Maps an array of reals to f at each of them.
    signs : pair of {1, -1, 0, None}
        The sign that all derivatives of even order keep throughout the domain, and that of all
        derivatives of odd order. 0 says that they vanish, and None that they keep no sign.
    domain : pair of float or None
        The interval that must hold the spectrum. None is an infinite end.
    closed : bool
        Whether f is finite and continuous on the domain's ends, as sqrt is at 0 and log is not.
    from_order : int
        The least order for which ``signs`` holds.
    name : str, optional
        For messages.

    Examples
    --------
    >>> import numpy as np, quadest as qe
    >>> f = qe.Function(np.log1p, signs=(-1, 1), domain=(-1, None))
    >>> r = qe.quadform(np.diag([1.0, 2.0, 3.0]), np.ones(3), f)
    >>> r.certified, bool(r.lower <= np.log(24) <= r.upper)
    (True, True)
    """

    __module__ = "quadest"

    function: Callable[[Any], Any]
    _: KW_ONLY
    signs: tuple[int | None, int | None] = (None, None)
    domain: tuple[Any, Any] = _LINE
    closed: bool = False
    from_order: int = 2
    name: str = ""
    # ("power", p), ("log", 0) or ("exp", t) for the functions that the kernels know.
    _family: tuple[str, float] | None = field(default=None, init=False)
    # The arguments of `fermi`, and a rate of `exp` that is not real.
    _step: tuple[float, float, bool] | None = field(default=None, init=False)
    _rate: complex = field(default=0, init=False)

    def __post_init__(self) -> None:
        if not callable(self.function):
            raise TypeError(f"function must be callable, but is {self.function!r}")
        pair = isinstance(self.signs, tuple | list) and len(self.signs) == 2
        if not pair or any(sign not in (1, -1, 0, None) for sign in self.signs):
            raise ValueError(
                f"signs must be a pair (even, odd) of 1, -1, 0 or None, but is {self.signs!r}"
            )
        domain = as_interval(self.domain, "domain")
        if domain[0] == domain[1]:
            raise ValueError(f"domain must not be a single point, but is {domain}")
        order = as_integer(self.from_order, "from_order", minimum=0)
        signs = tuple(sign and int(sign) for sign in self.signs)
        if 0 in signs:  # From the first derivative that vanishes, all do.
            signs, order = (0, 0), order + (signs[order % 2] != 0)
        name = self.name or getattr(self.function, "__name__", "f")
        self.__dict__.update(signs=signs, from_order=order, domain=domain, name=name)

    def __call__(self, t: Any) -> Any:
        """Return f(t), elementwise."""
        return self.function(np.asarray(t, dtype=float))

    def __repr__(self) -> str:
        return f"<Function {self.name}>"


def _builtin(family: str, parameter: float, function: Any, **traits: Any) -> Function:
    result = Function(function, **traits)
    result.__dict__["_family"] = family, parameter
    return result


def _power(p: float, t: Array) -> Array:
    return t**p


def _exp(rate: complex, t: Array) -> Array:
    return np.exp(rate * t)


def _xlogx(t: Array) -> Array:
    return t * np.log(np.where(t == 0, 1.0, t))


def _fermi(mu: float, kappa: float, weighted: bool, t: Array) -> Array:
    occupation = np.exp(-np.logaddexp(0.0, (t - mu) / kappa))
    return t * occupation if weighted else occupation


def power(p: float) -> Function:
    """Return tᵖ.

    The domain is t > 0 for negative p, the whole line for p = 0, 1, 2, …, and t ≥ 0 otherwise.

    Examples
    --------
    >>> import quadest as qe
    >>> round(qe.quadform([[2.0]], [1.0], qe.functions.power(-2)).value, 12)
    0.25
    """
    p = as_real(p, "p")
    traits: dict[str, Any] = {
        "name": {-1: "inv", 0.5: "sqrt", -0.5: "invsqrt"}.get(p, f"power({p:g})")
    }
    if p < 0:
        traits |= {"signs": (1, -1), "domain": _POSITIVE}
    elif p.is_integer():
        traits |= {"signs": (0, 0), "from_order": int(p) + 1}
    else:  # The derivative of order ⌈p⌉ is positive, and from there on they alternate.
        even = (-1) ** math.ceil(p)
        traits |= {"signs": (even, -even), "from_order": math.ceil(p)}
        traits |= {"domain": _POSITIVE, "closed": True}
    return _builtin("power", p, functools.partial(_power, p), **traits)


def exp(t: complex = 1.0) -> Function:
    """Return the function x ↦ exp(t·x). A negative t gives the heat kernel.

    A complex t, as for the evolution exp(−iτA), gives an estimate and no bounds. It suits
    `quadform`, `bilinear`, `diagonal` and `trace`.

    Examples
    --------
    >>> import quadest as qe
    >>> round(qe.quadform([[2.0]], [1.0], qe.functions.exp(-0.5)).value, 6)
    0.367879
    """
    if isinstance(t, complex | np.complexfloating):
        if as_real(t.imag, "t"):
            rate = complex(as_real(t.real, "t"), t.imag)
            result = Function(functools.partial(_exp, rate), name=f"exp({rate:g})")
            result.__dict__["_rate"] = rate
            return result
        t = t.real
    t = as_real(t, "t")
    signs = (1, 1) if t > 0 else (1, -1) if t < 0 else (0, 0)
    name = "exp" if t == 1 else f"exp({t:g})"
    return _builtin("exp", t, functools.partial(_exp, t), signs=signs, name=name)


def fermi(mu: float, kappa: float, *, weighted: bool = False) -> Function:
    """Return the Fermi–Dirac step 1/(1 + exp((t − mu)/kappa)), or t times it if ``weighted``.

    Its trace counts the eigenvalues below ``mu``; the weighted one sums them. The derivatives
    change sign, so its bounds come from the Chebyshev–Markov–Stieltjes inequalities and from Weyl's
    discs at its poles. They need no end of the spectrum.

    References
    ----------
    Golub and Meurant, *Matrices, Moments and Quadrature with Applications*, section 11.6.3.

    Examples
    --------
    >>> import quadest as qe
    >>> float(qe.functions.fermi(2.0, 0.1)(2.0))
    0.5
    """
    mu, kappa = as_real(mu, "mu"), as_real(kappa, "kappa", above=0)
    step = functools.partial(_fermi, mu, kappa, bool(weighted))
    result = Function(step, name=f"fermi({mu:g}, {kappa:g}{', weighted=True' * bool(weighted)})")
    result.__dict__["_step"] = mu, kappa, bool(weighted)
    return result


inv = power(-1)
sqrt = power(0.5)
invsqrt = power(-0.5)
log = _builtin("log", 0.0, np.log, signs=(-1, 1), domain=_POSITIVE)
#: t·log t, with the value 0 at t = 0: minus its trace is the von Neumann entropy.
xlogx = Function(_xlogx, signs=(1, -1), domain=_POSITIVE, closed=True, name="xlogx")
