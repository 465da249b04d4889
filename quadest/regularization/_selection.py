"""Which of many factors explain a response, when there are fewer runs than factors."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import betainc, gammaln

from quadest._util.checks import as_choice, as_integer, as_probability, as_real_array
from quadest._util.floats import Array, length, without
from quadest.regularization._lplq.call import lplq
from quadest.regularization._results import Selection

__all__ = ["select_variables"]


def _forward(Z: Array, y: Array, most: int) -> Iterator[Array]:
    """Add the column that lowers the residual most, as long as an independent one does."""
    chosen: list[int] = []
    while len(chosen) < most and length(y) > 1e-12:
        sizes = np.linalg.norm(Z, axis=0)
        gains = np.where(sizes > 1e-8, abs(y @ Z) / np.maximum(sizes, 1e-8), 0.0)
        if not gains.max() > 1e-12:
            return
        best = int(gains.argmax())
        basis = Z[:, [best]] / sizes[best]
        Z, y = without(basis, Z), without(basis, y)
        chosen.append(best)
        yield np.array(chosen)


def _support(X: Array, y: Array, mu: float, p: float, q: float) -> Array:
    """Return the columns that ℓp–ℓq keeps, by the size of their effects."""
    effects = abs(lplq(X, y, mu, p=p, q=q, intercept=True).x) * X.std(axis=0)
    order = np.argsort(-effects, kind="stable")
    return np.asarray(order[effects[order] > 1e-6 * y.std()])


def _supports(Z: Array, y: Array, p: float, q: float, most: int) -> Iterator[Array]:
    """Lower mu until too many columns are kept. The leading parts of a support count too."""
    top = float((abs(y) ** p).sum()) / p * q
    for mu in top * 0.5 ** np.arange(24):
        support = _support(Z, y, mu, p, q)
        yield from (support[:k] for k in range(1, min(len(support), most) + 1))
        if len(support) > most or (len(support) and _unexplained(Z, y, support) < 1e-20):
            return


def _unexplained(Z: Array, y: Array, columns: Array) -> float:
    return length(y - Z[:, columns] @ np.linalg.lstsq(Z[:, columns], y, rcond=None)[0]) ** 2


def _log_p_value(Z: Array, y: Array, columns: Array) -> float:
    """Bound the chance that some choice of so many columns fits pure noise as well."""
    (m, d), k = Z.shape, len(columns)
    if not 0 < k < m - 1:
        return 0.0
    rest, a, b = min(max(_unexplained(Z, y, columns), 1e-20), 1.0), (m - 1 - k) / 2, k / 2
    choices = gammaln(d + 1) - gammaln(k + 1) - gammaln(d - k + 1)
    if (tail := betainc(a, b, rest)) > 1e-280:
        return float(choices + math.log(tail))
    # The leading term of the tail, which has underflowed.
    leading = a * math.log(rest) + (b - 1) * math.log1p(-rest) + gammaln(a + b) - gammaln(a + 1)
    return float(choices + leading - gammaln(b))


def select_variables(
    X: ArrayLike,
    y: ArrayLike,
    *,
    method: str = "lplq",
    count: int | None = None,
    mu: float | None = None,
    p: float = 2,
    q: float = 0.1,
    level: float = 0.05,
) -> Selection:
    """Find the few columns of a screening design that explain the response.

    ``"lplq"`` proposes the columns that `lplq` keeps as mu falls, and ``"forward"`` adds one column
    at a time, the one that lowers the residual most. Of those proposals, with at most m/2 columns,
    the smallest is taken whose p-value is within a factor ``level`` of the least. That p-value is
    the F-test's, times the number of ways to choose so many columns. ``"svd"``, the SVD regression
    of the reference, keeps the m/2 columns that are most correlated with y, and tests nothing. Each
    ends in least squares with an intercept.

    Parameters
    ----------
    X : array_like, shape (m, d)
        A run in each row and a factor in each column. d may exceed m.
    y : array_like, shape (m,)
    method : {"lplq", "forward", "svd"}
    count : int, optional
        Select this many columns, or fewer if they fit y exactly, however significant they are.
    mu : float, optional
        For ``"lplq"``: select what `lplq` keeps at this mu, for X as it is.
    p, q : float
        The powers of ``"lplq"``.
    level : float
        Nothing is selected if the least p-value is above this, unless ``count`` or ``mu`` is given.

    Returns
    -------
    Selection
        With ``selected`` and ``coefficients``.

    References
    ----------
    Choudalakis et al., *Solving High-Dimensional Problems in Statistical Modelling*.

    Examples
    --------
    >>> from quadest import gallery
    >>> from quadest.regularization import select_variables
    >>> X, y = gallery.williams()
    >>> select_variables(X, y).selected.tolist()
    [13]
    >>> select_variables(X, y, method="forward", count=3).selected.tolist()
    [13, 11, 18]
    """
    as_choice(method, "method", ("lplq", "forward", "svd"))
    design, response = as_real_array(X, "X", ndim=2), as_real_array(y, "y", ndim=1)
    (m, d), level = design.shape, as_probability(level, "level")
    if len(response) != m or m < 3 or not d:
        raise ValueError(
            "X must have a column, three rows or more, and one row for each entry of y, but their "
            f"shapes are {design.shape} and {response.shape}"
        )
    most = min(m // 2, d) if count is None else as_integer(count, "count", minimum=1)
    if most > min(m - 1, d):
        raise ValueError(f"count must be at most {min(m - 1, d)} for this X, but is {count}")
    if mu is not None and (method != "lplq" or count is not None):
        raise ValueError('mu has no effect unless method is "lplq" and there is no count')
    Z, unit = _standardized(design), _standardized(response[:, None])[:, 0]
    selected: Any = np.empty(0, int)
    if mu is not None:
        selected = _support(design, response, mu, p, q)
    elif method == "svd":
        correlations = abs(unit @ Z).round(14)
        selected = np.argsort(-correlations, kind="stable")[
            : min(most, np.count_nonzero(correlations))
        ]
    elif unit.any():
        proposals = (
            _forward(Z, unit, most) if method == "forward" else _supports(Z, unit, p, q, most)
        )
        scored = [(_log_p_value(Z, unit, columns), columns) for columns in proposals]
        if count is None:
            scored = [pair for pair in scored if min(pair[0], 0.0) <= math.log(level)]
            least = min((pair[0] for pair in scored), default=0.0) - math.log(level)
            fewest = min((len(columns) for score, columns in scored if score <= least), default=0)
            scored = [pair for pair in scored if len(pair[1]) == fewest]
        elif exact := [pair for pair in scored if _unexplained(Z, unit, pair[1]) < 1e-20]:
            scored = exact
        else:
            scored = [pair for pair in scored if len(pair[1]) == max(len(c) for _, c in scored)]
        selected = min(scored, key=lambda pair: pair[0], default=(0.0, selected))[1]
    coefficients, means = np.zeros(d), design.mean(axis=0)
    if len(selected):
        centred = design[:, selected] - means[selected]
        sizes = abs(centred).max(axis=0)
        coefficients[selected] = (
            np.linalg.lstsq(centred / sizes, response - response.mean(), rcond=None)[0] / sizes
        )
    return Selection(
        selected=selected, coefficients=coefficients,
        intercept=float(response.mean() - means @ coefficients),
        p_value=math.exp(min(_log_p_value(Z, unit, selected), 0.0)),
    )  # fmt: skip


def _standardized(columns: Array) -> Array:
    """Centre the columns and give them length one. A constant one becomes zero."""
    columns = columns / np.maximum(abs(columns).max(axis=0), 1e-300)
    centred = columns - columns.mean(axis=0)
    sizes = np.linalg.norm(centred, axis=0)
    return np.asarray(centred / np.where(sizes > 1e-14 * len(columns), sizes, np.inf))
