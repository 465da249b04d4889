"""Ridge regression on the diabetes data with all cubic features, beside scikit-learn's RidgeCV."""

import numpy as np
from sklearn.datasets import load_diabetes
from sklearn.linear_model import RidgeCV
from sklearn.model_selection import KFold, cross_validate
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import PolynomialFeatures, StandardScaler

from quadest.sklearn import RidgeGCV

X, y = load_diabetes(return_X_y=True)  # 442 patients; Efron, Hastie, Johnstone and Tibshirani
scores = {}
for name, model in (
    ("RidgeGCV", RidgeGCV()),
    ("RidgeCV, 50 alphas", RidgeCV(np.logspace(-3, 5, 50))),
    ("RidgeCV, its default 3", RidgeCV()),
):
    pipeline = make_pipeline(PolynomialFeatures(3, include_bias=False), StandardScaler(), model)
    folds = cross_validate(
        pipeline, X, y, cv=KFold(5, shuffle=True, random_state=0), return_estimator=True
    )
    scores[name], alpha = (
        folds["test_score"].mean(),
        np.median([fit[-1].alpha_ for fit in folds["estimator"]]),
    )
    print(f"{name}: alpha about {alpha:.3g}, test R² {scores[name]:.3f}")
