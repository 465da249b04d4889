"""`tikhonov` on smoothing, images and regression, beside what each field would use instead.

Name parts to run only those: smoothing, deblurring, regression.
"""

import sys
from typing import Any

import numpy as np
import scipy.sparse as sp
from harness import race, report
from scipy.sparse.linalg import spsolve
from sklearn.linear_model import RidgeCV

import quadest as qe
from quadest import gallery
from quadest.regularization import Difference
from quadest.sklearn import RidgeGCV


def smooth(n: int, order: int) -> None:
    t, L, identity = np.arange(n) / n, Difference(n, order=order), sp.eye_array(n, format="csr")
    y = np.sin(20 * t) + np.sin(400 * t) / 2 + 0.3 * np.random.default_rng(0).standard_normal(n)
    D = L.tocsr()
    fixed, default, other = race(
        lambda: qe.tikhonov(identity, y, 1e4, L=L, workers=1),
        lambda: qe.tikhonov(identity, y, L=L, workers=1),
        lambda: spsolve(sp.csc_array(identity + 1e4 * (D.T @ D)), y),
        seconds=1, least=3 if n < 10**5 else 1,
    )  # fmt: skip
    report(
        f"smoothing, order {order}, n = {n:,}, fixed mu; `spsolve`", fixed, other, "≤ 2", cost=True
    )
    report("the same, default rule; that one solve", default, other, "≤ 30", cost=True)


def smoothing() -> None:
    for n, order in ((n, order) for n in (20_000, 10**6) for order in (2, 3)):
        smooth(n, order)


def deblur(side: int) -> None:
    import pylops
    from pylops.optimization.leastsquares import regularized_inversion

    problem, L = gallery.blur(side), Difference((side, side))
    A, b = problem.A, gallery.add_noise(problem.b, 0.01, rng=0)[0]
    mu = qe.tikhonov(A, b, L=L, rng=0).mu
    exact, ours = (qe.tikhonov(A, b, mu, L=L, rtol=rtol).x for rtol in (1e-11, 1e-6))
    operator = pylops.aslinearoperator(A)
    slopes = [pylops.FirstDerivative((side, side), axis, kind="forward") for axis in (0, 1)]

    def theirs(steps: int) -> Any:
        options = {"atol": 0, "btol": 0, "conlim": 0, "iter_lim": steps}
        return regularized_inversion(operator, b, slopes, epsRs=2 * [mu**0.5], **options)[0]

    # The most steps that still leave PyLops less accurate, from the rate of its convergence.
    errors = np.log([np.linalg.norm(x - exact) for x in (theirs(100), theirs(150), ours)])
    steps = int(100 + 50 * (errors[2] - errors[0]) / (errors[1] - errors[0]))
    fixed, default, other = race(
        lambda: qe.tikhonov(A, b, mu, L=L, workers=1),
        lambda: qe.tikhonov(A, b, L=L, rng=0, workers=1),
        lambda: theirs(steps),
        seconds=0, least=3 if side < 200 else 1,
    )  # fmt: skip
    report(
        f"{side}² deblurring, gradient penalty, fixed mu; PyLops, {steps} steps",
        fixed,
        other,
        "≤ 1",
        cost=True,
    )
    report("the same, default rule; that one solve", default, other, "≤ 12", cost=True)


def deblurring() -> None:
    deblur(128)
    deblur(512)


def regression() -> None:
    rng = np.random.default_rng(0)
    X = rng.standard_normal((1000, 200))
    Y = X @ rng.standard_normal((200, 100)) + rng.uniform(1, 30, 100) * rng.standard_normal(
        (1000, 100)
    )
    alphas = np.logspace(-2, 4, 13)
    times = race(
        lambda: RidgeGCV(alpha_per_target=True).fit(X, Y),
        lambda: RidgeCV(alphas, alpha_per_target=True).fit(X, Y),
    )
    report("1,000 × 200, 100 targets; `RidgeCV` on 13 alphas", *times, "≤ 1", cost=True)

    # Word counts: a few columns are common, and most are rare.
    odds = 1 / np.arange(10, 50_010)
    words = rng.choice(50_000, (7000, 60), p=odds / odds.sum())
    X = sp.csr_array(
        (np.ones(words.size), words.ravel(), np.arange(0, words.size + 1, 60)), (7000, 50_000)
    )
    X.sum_duplicates()
    y = 5 + X @ rng.standard_normal(50_000) + 4 * rng.standard_normal(7000)
    models = RidgeGCV(random_state=0), RidgeCV(alphas)
    times = race(
        *(lambda model=model: model.fit(X[:5000], y[:5000]) for model in models), seconds=0, least=1
    )
    scores = " and ".join(f"{model.score(X[5000:], y[5000:]):.3f}" for model in models)
    report(f"sparse 5,000 × 50,000 with an intercept, test R² {scores}; `RidgeCV`", *times, "≥ 30")


if __name__ == "__main__":
    for part in (smoothing, deblurring, regression):
        if part.__name__ in sys.argv[1:] or len(sys.argv) == 1:
            part()
