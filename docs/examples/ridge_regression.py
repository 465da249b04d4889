"""
Ridge regression in a pipeline
==============================

`~quadest.sklearn.RidgeGCV` needs no grid of alphas. Here it stands beside scikit-learn's
``RidgeCV``, on the diabetes data with all cubic features.
"""

import numpy as np
from matplotlib import pyplot
from sklearn.datasets import load_diabetes
from sklearn.linear_model import RidgeCV
from sklearn.model_selection import KFold, cross_validate
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import PolynomialFeatures, StandardScaler

from quadest.sklearn import RidgeGCV

X, y = load_diabetes(return_X_y=True)  # 442 patients; Efron, Hastie, Johnstone and Tibshirani
scores = {}
for name, model in (
    ("RidgeGCV", RidgeGCV(random_state=0)),
    ("RidgeCV, 50 alphas", RidgeCV(np.logspace(-3, 5, 50))),
    ("RidgeCV, its default 3", RidgeCV()),
):
    pipeline = make_pipeline(PolynomialFeatures(3, include_bias=False), StandardScaler(), model)
    folds = cross_validate(
        pipeline, X, y, cv=KFold(5, shuffle=True, random_state=0), return_estimator=True
    )
    scores[name] = folds["test_score"]
    alpha = np.median([fit[-1].alpha_ for fit in folds["estimator"]])
    print(f"{name}: alpha about {alpha:.3g}, test R² {scores[name].mean():.3f}")

figure, ax = pyplot.subplots(figsize=(7, 3.2), layout="constrained")
for (name, score), marker in zip(scores.items(), "ox^", strict=True):
    ax.plot(range(1, 6), score, marker, label=name)
ax.set(xlabel="fold", ylabel="test R²", xticks=range(1, 6))
ax.legend()
pyplot.show()
