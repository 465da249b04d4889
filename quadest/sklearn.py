"""A scikit-learn estimator. It needs the extra ``sklearn``."""

import numbers
import warnings
from typing import Any, Self

import numpy as np
import scipy.sparse as sp

from quadest._util.errors import ConvergenceWarning
from quadest.regularization import tikhonov

try:
    from sklearn.base import BaseEstimator, MultiOutputMixin, RegressorMixin
    from sklearn.utils import check_array
    from sklearn.utils.validation import check_is_fitted, validate_data
except ImportError as error:
    raise ImportError(
        "quadest.sklearn needs scikit-learn 1.6 or later; run `pip install 'quadest[sklearn]'`"
    ) from error

__all__ = ["RidgeGCV"]

_RULES = ("auto", "gcv", "robust_gcv", "evidence")


def _without_copies(X: Any, y: Any, weights: Any) -> tuple[Any, Any, Any]:
    """Turn repeated samples into weights, if there are so few others that all can be interpolated.

    An exact fit would predict each copy perfectly from the other, and so win any cross-validation.
    """
    if weights is not None and (weights.shape != (len(y),) or weights.min() < 0):
        return X, y, weights  # `tikhonov` says what is wrong.
    mixing = np.random.default_rng(0).standard_normal(X.shape[1] + y.size // len(y))
    keys = (
        X @ mixing[: X.shape[1]] if sp.issparse(X) else np.einsum("ij,j", X, mixing[: X.shape[1]])
    )
    keys = keys + 1j * np.einsum("ij,j", y.reshape(len(y), -1), mixing[X.shape[1] :])
    _, first, group = np.unique(keys, return_index=True, return_inverse=True)
    if len(first) == len(y) or len(first) > X.shape[1] + 1:
        return X, y, weights
    if (X[first[group]] != X).sum() or (y[first[group]] != y).any():
        return X, y, weights
    return X[first], y[first], np.bincount(group, weights)


class RidgeGCV(MultiOutputMixin, RegressorMixin, BaseEstimator):
    """Ridge regression that chooses ``alpha`` itself, from a continuum and without folds.

    It minimises Σ wᵢ(yᵢ − Xᵢ·coef − intercept)² + alpha·‖coef‖² by `quadest.tikhonov`. Unlike
    scikit-learn's ``RidgeCV`` it needs no grid, and it decomposes X only where that is cheapest, so
    that a large sparse X stays sparse.

    Parameters
    ----------
    fit_intercept : bool
    rule : {"auto", "gcv", "robust_gcv", "evidence"}
        As ``mu`` in `quadest.tikhonov`.
    alpha_per_target : bool
        Choose an alpha for each column of y, instead of one for all.
    random_state : int, numpy.random.RandomState or Generator, optional
        The source of the probes, which only large problems use.

    Attributes
    ----------
    coef_ : ndarray of shape (n_features,) or (n_targets, n_features)
    intercept_ : float or ndarray of shape (n_targets,)
    alpha_ : float or ndarray of shape (n_targets,)
        At an end of its range if y needs no penalty, or is all noise.

    References
    ----------
    Golub, Heath and Wahba, *Generalized cross-validation as a method for choosing a good ridge
    parameter*.

    Examples
    --------
    >>> from sklearn.datasets import load_diabetes
    >>> from quadest.sklearn import RidgeGCV
    >>> X, y = load_diabetes(return_X_y=True)
    >>> round(RidgeGCV().fit(X[:300], y[:300]).score(X[300:], y[300:]), 1)
    0.5
    """

    def __init__(
        self,
        fit_intercept: bool = True,
        *,
        rule: str = "auto",
        alpha_per_target: bool = False,
        random_state: Any = None,
    ) -> None:
        self.fit_intercept = fit_intercept
        self.rule = rule
        self.alpha_per_target = alpha_per_target
        self.random_state = random_state

    def fit(self, X: Any, y: Any, sample_weight: Any = None) -> Self:
        """Choose alpha and fit. A weight is the precision of its sample."""
        if self.rule not in _RULES:
            raise ValueError(
                f"rule={self.rule!r} is unknown; choose {', '.join(map(repr, _RULES))}"
            )
        X, y = validate_data(self, X, y, accept_sparse="csr", multi_output=True, y_numeric=True)
        weights = sample_weight
        if isinstance(weights, numbers.Real):
            weights = np.full(len(y), weights)
        elif weights is not None:
            weights = check_array(weights, ensure_2d=False, input_name="sample_weight")
        X, y, weights = _without_copies(X, y, weights)
        rng = self.random_state
        rng = rng.randint(2**31) if isinstance(rng, np.random.RandomState) else rng
        with warnings.catch_warnings():  # Either end of the range is an answer for a regression.
            warnings.filterwarnings("ignore", ".*edge of the range", ConvergenceWarning)
            solution = tikhonov(
                X, y, self.rule, weights=weights, intercept=self.fit_intercept,
                shared_mu=not self.alpha_per_target, rng=rng,
            )  # fmt: skip
        self.coef_, self.intercept_, self.alpha_ = solution.x.T, solution.intercept, solution.mu
        return self

    def predict(self, X: Any) -> Any:
        """Return X·coef + intercept."""
        check_is_fitted(self)
        X = validate_data(self, X, accept_sparse=["csr", "csc", "coo"], reset=False)
        return X @ self.coef_.T + self.intercept_

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = True
        return tags
