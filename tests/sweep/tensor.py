"""Singular values of tensors: a converged result has the leading ones, with their repetitions."""

import numpy as np
from scipy.fft import idct

from quadest.extras import tensor
from sweep.claims import Claim, case, pick


def leading_values(rng, n):
    values = pick(
        rng,
        rng.random(n),
        10 ** -rng.uniform(0, 20, n),
        rng.integers(0, 4, n) + pick(rng, 0, 1e-12, 1e-7) * rng.random(n),
        rng.choice(rng.random(n), n),
        rng.random(n) * (rng.random(n) < 0.2),
    )
    return np.sort(values)[::-1]


def orthonormal(rng, m, n, phase):
    return np.linalg.qr(rng.standard_normal((m, n)) + phase * rng.standard_normal((m, n)))[0]


@case("svd", "pca")
def tensor_singular_values(rng):
    n, p, phase = int(rng.integers(1, 45)), pick(rng, 1, 2, 3), pick(rng, 0, 1j)
    m, scale = n + pick(rng, 0, 1, 20), 10 ** rng.uniform(-100, 100)
    truths = scale * np.array([leading_values(rng, n) for _ in range(p)])
    slices = [orthonormal(rng, m, n, phase) * s @ orthonormal(rng, n, n, phase) for s in truths]
    X = idct(np.stack(slices, axis=2), norm="ortho")
    X, rank = pick(rng, X, X.swapaxes(0, 1)), int(rng.integers(1, min(n, 10) + 1))
    rtol = 10 ** -rng.uniform(4, 13)
    options = {
        "method": pick(rng, "auto", "gram", "golub_kahan", "golub_kahan"),
        "maxiter": pick(rng, None, None, None, rank + int(rng.integers(20))),
    }
    if rng.random() < 0.3:  # Images in opposite pairs have the mean zero.
        s = tensor.pca(np.r_[X, -X] / np.sqrt(2), rank, rtol=rtol, rng=rng, **options)
    else:
        s = tensor.svd(X, rank, rtol=rtol, rng=rng, **options)
    rounding = 1e-14 * truths.max()
    for values, truth in zip(s.singular_values.T, truths, strict=True):
        tolerance = rtol * truth[0] + rounding if s.converged else None
        for value, exact in zip(values, truth[:rank], strict=True):
            yield Claim(lower=value - rounding, truth=exact, value=value, tolerance=tolerance)
