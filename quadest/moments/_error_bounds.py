"""Upper bounds on the error of any estimate of xᴴA⁻ᵐx."""

import functools
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from quadest._engine.spectrum import intersect
from quadest._util.checks import as_interval
from quadest._util.errors import SpectrumError
from quadest._util.floats import EPS, Array
from quadest.moments._grid import Grid
from quadest.moments._measure import Measure, normalize
from quadest.moments._scaled import Factors, product, raised

__all__ = ["ErrorBounds", "bound_errors"]


@dataclass(frozen=True, eq=False, repr=False)
class ErrorBounds:
    """Upper bounds on |estimate − xᴴA⁻ᵐx|, as `Moments.error_bounds` defines them.

    Each is a float, or an array of the shape of the estimates. A bound that is not available
    is ``inf``.

    Attributes
    ----------
    ub1, ub2, ub3, ub4, ub5 : float or ndarray
    best : float or ndarray
        The smallest of the five.
    status : str
        Always ``"direct"``: nothing iterates.

    Examples
    --------
    >>> from quadest.moments import Moments
    >>> Moments([[2, 1], [1, 2]], [1, 0]).error_bounds(1, 0.5, (1, 3))
    ErrorBounds(best=0.291, ub1=0.3727, ub2=0.3727, ub3=0.3333, ub4=0.5, ub5=0.291)
    """

    best: Any
    ub1: Any
    ub2: Any
    ub3: Any
    ub4: Any
    ub5: Any
    status: ClassVar[str] = "direct"

    def __repr__(self) -> str:
        if np.ndim(self.best):
            largest = np.max(self.best, initial=0.0)
            return f"ErrorBounds(shape={self.best.shape}, largest best={largest:.4g})"
        return f"ErrorBounds({', '.join(f'{k}={v:.4g}' for k, v in vars(self).items())})"


def bound_errors(
    grid: Grid,
    m: int,
    estimate: Array,
    spectrum: Any,
    steps: int,
    powers: range,
    underestimate: bool,
) -> Array:
    """Return the fields of `ErrorBounds` along the first axis, from ``steps`` products."""
    known = grid.source.enclosure
    ends = intersect(as_interval(spectrum, "spectrum"), (known.low, known.high), grid.source.A.eps)
    low, high = (end + grid.shift for end in ends)
    if not (low > 0).all():
        raise SpectrumError(
            "error bounds need a positive lower bound on the eigenvalues, but know only "
            f"{low.min():.3g}; pass spectrum=(a, b), for example from quadest.spectrum_bounds(A)"
        )
    result = grid.empty(6)
    for rows, measure, norm in grid.chunks(steps):
        with np.errstate(all="ignore"):
            # The norm of a matrix-free A is only estimated, and the moments may know better.
            size = np.maximum(grid.size, (measure.alpha + measure.beta).max(axis=0))
            margin = grid.rounding * size
            for node, sign in [(low - margin, 1), (high + margin, -1)]:
                if any(((sign * pivot < 0) & (norm > 0)).any() for pivot in measure.pivots(node)):
                    raise SpectrumError(
                        f"spectrum={spectrum} is wrong: the moments show an eigenvalue "
                        f"{'below' if sign > 0 else 'above'} it; pass a wider enclosure"
                    )
            result[:, rows] = _upper_bounds(
                measure, norm, estimate[rows], m, low, high, margin, powers, underestimate
            )
    return result


def _upper_bounds(
    measure: Measure,
    norm: Any,
    estimate: Array,
    m: int,
    low: Array,
    high: Array,
    margin: Array,
    powers: range,
    underestimate: bool,
) -> list[Array]:
    """Return the least of UB1 to UB5 and each of them, UB5 at its best p in ``powers``.

    The spectrum lies in [low, high] and ‖x‖ is ``norm``. A product is taken to be exact for a
    matrix within ``margin`` of A. A bound that needs more steps than there are is inf.
    """
    x = measure.start()
    u, lengths = measure.power(x, m)
    magnitude, safe_norm = np.abs(estimate), np.where(norm > 0, norm, 1.0)
    leading: Factors = [(norm, 2), (measure.mean, -m)]
    # gain = α‖Aᵐx‖/‖x‖. Dividing b = gain·u − x by a large gain keeps it in range.
    factors = [(magnitude, 1), (safe_norm, -2), (measure.mean, m), *raised(lengths, 1)]
    gain = np.sign(estimate) * product(factors)
    divisor = np.maximum(np.abs(gain), 1.0)
    b, residual = normalize(np.clip(gain, -1, 1) * u - x / divisor)
    b = np.where(residual > 0, b, x)
    common = [(residual, 1), (np.minimum(divisor, np.finfo(float).max), 1)]

    # K + 1/K = K (1 + 1/K²) and (√K + 1/√K)² = K (1 + 1/K)², where K alone may overflow.
    inverse = (low / high) ** m
    kantorovich = [*leading, *common, (np.where(high < np.inf, high, low), m), (low, -m)]
    first = [*kantorovich, ((1 + inverse**2) / 2, 1)]
    bounds = [np.full(residual.shape, np.inf) for _ in range(5)]
    bounds[0] = product(first + raised(lengths, -1))
    if measure.steps >= 2 * m:
        bounds[1] = product(first + raised(measure.power(b, m)[1], -1))
    if 2 * measure.steps >= 3 * m:
        forms = raised(measure.form(x, m) + measure.form(b, m), -0.5)
        bounds[2] = product([*kantorovich, ((1 + inverse) ** 2 / 4, 1), *forms])
    bounds[3] = product([(norm, 2), *common, (low, -m)])

    # The Gauss rule is a lower bound, so an estimate under it is known not to be too large.
    gauss = product(leading + raised(measure.gauss(m), 1))
    below = underestimate | (estimate <= gauss * (1 + m * margin / (2 * measure.mean)))
    for p in powers:
        direction = measure.power(x, p)[0]
        cosine = (direction * b).sum(axis=0)
        # The subtraction cannot resolve a smaller angle than rounding, and ub1 may be huge.
        sine = normalize(b - cosine * direction)[1] + 8 * measure.steps * EPS
        bounds[4] = np.where(below & (cosine > 0), np.fmin(bounds[4], bounds[0] * sine), bounds[4])

    # To first order, the form moves by m·‖δA‖·xᴴA⁻ᵐ⁻¹x, at most `relative` times itself.
    relative = np.expm1(m * margin / low)
    for i, bound in enumerate(bounds):
        available = np.isfinite(gain) & (bound >= 0) & ((high < np.inf) | (i == 3))
        total = bound + np.where(magnitude + bound > 0, relative * (magnitude + bound), 0.0)
        bounds[i] = np.where(norm > 0, np.where(available, total, np.inf), magnitude)
    return [functools.reduce(np.minimum, bounds), *bounds]
