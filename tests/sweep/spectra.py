"""Complex shifts and rates, Fermi's step, counts, remainders, gradients and likelihoods."""

import numpy as np

import quadest as qe
from quadest.functions import exp, fermi
from sweep.claims import Claim, any_storage, case, claims_of, enclosure, limits, pick, stored
from sweep.exact import Hermitian, mp, order


def energy(rng, H):
    """An eigenvalue, a point among them, or one far away."""
    return pick(rng, *2 * [rng.choice(H.values)], *(H.scale * rng.uniform(-1, 1, 3) * [1, 1, 1e4]))


def through_any_call(rng, H, exact, shifts, **options):
    A, u, v = any_storage(rng, H.A), H.vector(rng), H.vector(rng)
    options |= limits(rng) | {"shift": shifts, "spectrum": enclosure(rng, *H.spectrum)}
    call, i = pick(rng, "quadform", "quadform", "bilinear", "diagonal", "trace"), rng.integers(H.n)
    if call == "quadform":
        r, truths = qe.quadform(A, u, **options), [H.form(exact, u, shift=s) for s in shifts]
    elif call == "bilinear":
        r, truths = qe.bilinear(A, u, v, **options), [H.form(exact, u, v, s) for s in shifts]
    elif call == "diagonal":
        r, truths = (
            qe.diagonal(A, indices=3 * [i], **options),
            3 * [H.entry(exact, i, i, s) for s in shifts],
        )
    else:
        r, truths = qe.trace(A, method="unit", **options), [H.trace(exact, s) for s in shifts]
    return claims_of(r, truths, options) if call != "trace" or r.certified.all() else ()


@case("quadform", "bilinear", "diagonal", "trace", share=2)
def complex_shifts(rng):
    H = Hermitian(rng, order(rng, 24), definite=rng.random() < 0.3, exponent=pick(rng, 10, 200))
    heights = H.scale * 10 ** rng.uniform(pick(rng, -3, -3, -18), 2, 2) * rng.choice([-1, 1], 2)
    shifts = [complex(-energy(rng, H), height) for height in heights]
    yield from through_any_call(rng, H, lambda t: 1 / t, shifts)


@case("quadform", "bilinear", "diagonal", "trace")
def complex_rates(rng):
    H = Hermitian(rng, order(rng, 24), definite=False)
    rate = complex(pick(rng, 0, 0, 1, -10), pick(rng, 1e-3, 1, -30, 300)) / H.scale
    yield from through_any_call(rng, H, lambda t: mp.exp(rate * t), [0.0, H.scale], f=exp(rate))


@case("quadform", "bilinear", "diagonal", "eigenvalue_sum")
def fermi_steps(rng):
    H = Hermitian(rng, order(rng, 12), definite=rng.random() < 0.5)
    mu, kappa = (
        energy(rng, H) % (2 * H.scale),
        H.scale * 10 ** rng.uniform(pick(rng, -3, -3, -17), 1),
    )
    weighted = rng.random() < 0.5

    def exact(t):
        return (t if weighted else 1) / (1 + mp.exp(min((t - mu) / kappa, 1e4)))

    shifts = [pick(rng, 0.0, H.scale / 8)]
    yield from through_any_call(rng, H, exact, shifts, f=fermi(mu, kappa, weighted=weighted))


@case("SpectralDensity.count")
def counts_by_unit_vectors(rng):
    H = Hermitian(rng, order(rng, 16), definite=rng.random() < 0.5, exponent=pick(rng, 10, 200))
    density = qe.spectral_density(any_storage(rng, H.A), probes=40, steps=pick(rng, 1, 3, 10, 60))
    a, b = np.sort([[energy(rng, H) for _ in range(2)] for _ in range(3)]).T
    truths = ((a[:, None] <= H.values) & (H.values <= b[:, None])).sum(axis=1)
    yield from map(Claim, *density.count(a, b).interval, truths)


@case("quadform")
def remainders(rng):
    H = Hermitian(rng)
    U, shifts = (
        np.column_stack([H.vector(rng), H.vector(rng)]),
        [0.0, H.scale / 100][: rng.integers(1, 3)],
    )
    forms = np.array([[H.form(lambda t: 1 / t, u, shift=s).real for s in shifts] for u in U.T])
    totals = forms.astype(float) * (1 + rng.choice([1, 1e-4, -1e-4, 1e-9, 0], forms.shape))
    M, options = pick(rng, "auto", None, "factor"), limits(rng)
    M = None if M == "factor" and not options["rtol"] else M  # Fixed steps with M need one shift.
    A = stored(rng, H.A) if M == "factor" else any_storage(rng, H.A)
    r = qe.quadform(A, U, shift=shifts, subtract_from=totals, M=M, **options)
    is_met = r.error <= options["rtol"] * abs(r.value)
    yield Claim(holds=(is_met == r.converged).all())
    yield from claims_of(r, totals - forms, options)


@case("logdet", "loglikelihood", share=2)
def gradients(rng):
    """With unit vectors or a factor there is no sampling error."""
    H = Hermitian(rng, order(rng, 12), digits=9)
    B, y = rng.standard_normal((H.n, H.n)) * (rng.random((H.n, H.n)) < 0.5), H.vector(rng).real
    B, shift = (B + B.T) * 2.0 ** rng.integers(-30, 30), pick(rng, 0.0, H.scale / 1024)
    M = pick(rng, "auto", None, "factor", "factor", "jacobi", "low_rank", "sparse_inverse")
    A = any_storage(rng, H.A) if M in ("auto", None) else stored(rng, H.A)
    options = {"derivatives": [any_storage(rng, B), "shift"], "shift": shift, "M": M, "rng": rng}
    options["rtol"] = pick(rng, 1e-2, 1e-6, 1e-10)
    inverse = (mp.matrix(H.A.tolist()) + mp.eye(H.n) * mp.mpf(shift)) ** -1
    matrices, value = (mp.matrix(B.tolist()), mp.eye(H.n)), H.trace(mp.log, shift)
    slopes = [mp.re(sum((inverse * D)[i, i] for i in range(H.n))) for D in matrices]
    if np.iscomplexobj(H.A) or rng.random() < 0.5:
        t = qe.logdet(A, **options)
    else:
        t, alpha = qe.traces.loglikelihood(A, y, **options), inverse * mp.matrix(y.tolist())
        value = -(value + H.form(lambda t: 1 / t, y, shift=shift) + H.n * mp.log(2 * mp.pi)) / 2
        slopes = [((alpha.T * D * alpha)[0] - s) / 2 for D, s in zip(matrices, slopes, strict=True)]
    if t.method in ("unit", "factor"):
        yield from claims_of(t, value, options)
        yield from claims_of(t.gradient, slopes, options)
