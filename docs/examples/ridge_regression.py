"""Ridge regression with ten times as many features as samples."""

import numpy as np

import quadest as qe

rng = np.random.default_rng(0)
samples, features = 300, 3000
scales = 1 / np.arange(1, features + 1) ** 0.75
weights = rng.standard_normal(features)


def draw(count: int) -> tuple[np.ndarray, np.ndarray]:
    X = rng.standard_normal((count, features)) * scales
    return X, 2 + X @ weights + rng.standard_normal(count)


(X, y), (X_test, y_test) = draw(samples), draw(1000)

# Centring leaves the intercept unpenalized.
X_mean, y_mean = X.mean(axis=0), y.mean()
path = qe.TikhonovPath(X - X_mean, y - y_mean, rng=0)

# One bidiagonalization serves all three fits.
for name, mu in ("robust GCV", path.choose()), ("heavy shrinkage", 1e4), ("interpolation", 0):
    solution = path.solve(mu)
    error = np.sqrt(np.mean(((X_test - X_mean) @ solution.x + y_mean - y_test) ** 2))
    print(f"{name}: alpha = {solution.mu:.3g}, test RMS error {error:.3f} (the noise is 1)")
