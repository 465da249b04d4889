"""Forms, entries, traces and moment bounds of Hermitian matrices."""

from contextlib import contextmanager
from functools import partial

import numpy as np
from scipy.linalg import hadamard
from scipy.sparse.linalg import LinearOperator

import quadest as qe
from quadest.functions import exp, fermi, power, xlogx
from sweep.claims import (
    Claim,
    Excused,
    any_storage,
    case,
    claims_of,
    enclosure,
    limits,
    pick,
    stored,
)  # fmt: skip
from sweep.exact import (
    Hermitian,
    Rectangular,
    grid,
    has_positive_minors,
    mp,
    order,
    product,
    real_form,
)  # fmt: skip


def inverse(t):
    return 1 / t


def function(rng, size, definite=True):
    """A function with derivative signs for a matrix of this norm, and the same in mpmath."""
    kind = rng.integers(12) if definite else rng.integers(7, 11)
    if kind < 3:
        return "inv", inverse
    if kind < 4:
        return "log", mp.log
    if kind < 7:
        p = pick(rng, -2, -3, -10, -0.5, -1.5, 0.5, 0.25, 1.5, 2.5, 1e-3, -0.999)
    elif kind < 8:
        p = pick(rng, 0, 1, 2, 3, 7, 20)
    elif kind < 10:
        rate = pick(rng, 1, 30, -30, -300, 1e-9) / size
        return exp(rate), lambda t: mp.exp(rate * t)
    elif kind < 11:
        rate = 2.0 ** np.round(np.log2(pick(rng, 1, 100) / size))
        return qe.Function(lambda t: np.cosh(rate * t), signs=(1, None)), lambda t: mp.cosh(
            rate * t
        )
    else:
        return xlogx, lambda t: t * mp.log(t)
    return power(p), lambda t: t**p


def signless(rng, size):
    """A step, a peak or a wave."""
    centre, width = size * rng.random(), size * 10 ** rng.uniform(-3, 0)

    def step(t):
        return 1 / (1 + mp.exp((t - centre) / width))

    def peak(t, module=mp):
        return module.exp(-(((t - centre) / width) ** 2))

    return pick(
        rng,
        (fermi(centre, width).function, step),
        (lambda t: peak(t, np), peak),
        (lambda t: t / size + peak(t, np), lambda t: t / size + peak(t)),
        (lambda t: np.cos(20 * t / size), lambda t: mp.cos(20 * t / size)),
    )


def setting(rng, n=None, **options):
    """A matrix, a function in both forms, and the arguments that go with them."""
    definite = rng.random() < 0.85
    H = Hermitian(rng, n, definite=definite, **options)
    (a, b), size = H.spectrum, abs(H.values).max()
    f, exact = function(rng, size, definite)
    shift = pick(rng, 0.0, 0.0, 0.0, -a / 2, abs(a), size / 100)
    return H, exact, {"f": f, "shift": shift, "spectrum": enclosure(rng, a, b)}


@contextmanager
def overflow_excused(*truths):
    try:
        yield
    except OverflowError:
        if max(map(abs, np.ravel(truths))) < 1e300:
            raise
        raise Excused from None


@case("quadform", share=8)
def quadform(rng):
    H, exact, options = setting(rng)
    u, options = H.vector(rng), options | limits(rng)
    r = qe.quadform(any_storage(rng, H.A), u, reorthogonalize=rng.random() < 0.1, **options)
    yield from claims_of(r, H.form(exact, u, shift=options["shift"]), options)


@case("quadform", share=2)
def extreme_parameters(rng):
    """Huge scales, powers and rates, whose forms need not be in range."""
    H = Hermitian(rng, digits=pick(rng, 0.01, 3), exponent=pick(rng, 0, 300))
    u, options = H.vector(rng, pick(rng, 0, 400)), limits(rng)
    p, rate = pick(rng, 1100, -1100, 2000, 300.5, -60, -9, 2), pick(rng, 700, -700, -3000) / H.scale
    f, exact = pick(rng, (power(p), lambda t: t**p), (exp(rate), lambda t: mp.exp(rate * t)))
    options["maxiter"], truth = min(options["maxiter"], 80), H.form(exact, u)
    # Rounding can move a weight of ε² to any eigenvalue.
    with overflow_excused(truth, 1e-26 * H.trace(exact) * mp.mpf(abs(u).max()) ** 2):
        r = qe.quadform(
            any_storage(rng, H.A), u, f, spectrum=enclosure(rng, *H.spectrum), **options
        )
    yield from claims_of(r, truth, options)


@case("quadform")
def far_eigenvalue_of_no_weight(rng):
    """u lies in a few eigenvectors of small eigenvalues, and f is huge at the others."""
    Q, small = hadamard(16) / 4, 2.0 ** -rng.integers(5, 22)
    values = np.append(small * rng.integers(2**20, 2**24, 15) / 2**24, pick(rng, 1, -1))
    parts, p = rng.integers(1, 99, rng.integers(2, 9)), pick(rng, 3, 7, 12, 20)
    rate = values[-1] * min(1 / small, 600)
    f, exact = pick(
        rng,
        (power(p), lambda t: t**p),
        (qe.Function(lambda t: t**p, signs=(0, 0), from_order=p + 1), lambda t: t**p),
        (exp(rate), lambda t: mp.exp(rate * t)),
        (qe.Function(lambda t: np.cosh(rate * t), signs=(1, None)), lambda t: mp.cosh(rate * t)),
    )
    truth = mp.fsum(int(c) ** 2 * exact(mp.mpf(t)) for c, t in zip(parts, values, strict=False))
    A, u = any_storage(rng, Q * values @ Q.T), Q[:, : len(parts)] @ parts
    r = qe.quadform(A, u, f, rtol=1e-10, maxiter=int(rng.integers(2, 14)))
    yield Claim(r.lower, r.upper, truth, r.value)


@case("quadform")
def tiny_eigenvalues(rng):
    """A diagonal matrix may have an eigenvalue far below ε‖A‖, with a component to match."""
    H = Hermitian(rng, digits=2, layers=0)
    u, options, i = H.vector(rng), limits(rng), rng.integers(H.n)
    H.values[i] *= 10 ** -rng.uniform(8, 60)
    u[i] *= 10 ** -rng.uniform(0, 30)
    f, exact = pick(rng, ("inv", inverse), ("log", mp.log), (power(-0.5), lambda t: t**-0.5))
    try:
        r = qe.quadform(any_storage(rng, H.basis.matrix(H.values)), u, f, **options)
    except qe.SpectrumError:
        if H.values.min() > 1e-13 * H.values.max():
            raise
        raise Excused from None
    yield Claim(r.lower, r.upper, H.form(exact, u), r.value)


@case("quadform")
def single_precision(rng):
    H, exact, options = setting(rng, digits=3)
    dtype = "F" if np.iscomplexobj(H.A) else "f"
    A = LinearOperator(H.A.shape, lambda x: (H.A @ x).astype(dtype), dtype=dtype)
    u, options = H.vector(rng, 100), options | limits(rng)
    r = qe.quadform(A, u, **options)
    yield from claims_of(r, H.form(exact, u, shift=options["shift"]), options)


@case("quadform")
def batches_and_shifts(rng):
    H, exact, options = setting(rng, order(rng, 16))
    U = np.column_stack([H.vector(rng) for _ in range(pick(rng, 2, 3, 9))])
    options |= limits(rng) | {"shift": abs(H.values).max() * np.array([0, 1e-6, 0.3])}
    r = qe.quadform(any_storage(rng, H.A), U, **options)
    truths = [[H.form(exact, u, shift=shift) for shift in options["shift"]] for u in U.T]
    yield from claims_of(r, truths, options)


@case("quadform", share=2)
def steps_and_peaks(rng):
    H = Hermitian(rng, digits=4)
    (f, exact), u = signless(rng, H.scale), H.vector(rng)
    options = {"rtol": 10.0 ** -rng.integers(2, 10), "maxiter": 120}
    options["atol"] = pick(rng, 0, options["rtol"] * np.vdot(u, u).real)
    r = qe.quadform(any_storage(rng, H.A), u, f, **options)
    yield from claims_of(r, H.form(exact, u), options)


def preconditioner(rng, H, shift):
    """Return M, and an enclosure of the spectrum of M(A + shift·I)."""
    n, values, kind = H.n, H.values + shift, rng.integers(6)
    shifted = H.A + shift * np.eye(n)
    if kind == 0:  # It has the eigenvectors of A.
        own = grid(pick(rng, 10 ** -rng.uniform(0, 8, n), values.min() / values))
        ends = np.sort(own * values)[[0, -1]] * [1 - 1e-15, 1 + 1e-15]
        return H.basis.matrix(own), tuple(ends)
    if kind == 1:
        M = np.diag(1 / shifted.diagonal().real)
    elif kind == 2:
        M = np.diag(10 ** rng.uniform(-3, 3, n))
    elif kind == 3:
        M = Hermitian(rng, n, digits=10).A
    elif kind == 4:
        M = np.eye(n) + 10 ** rng.uniform(0, 10)
    else:
        M = np.linalg.inv(shifted + 10 ** -rng.uniform(1, 10) * values.max() * np.eye(n))
        M = (M + M.conj().T) / 2
    own, root = np.linalg.eigvalsh(M), np.linalg.cholesky(M)
    found = np.linalg.eigvalsh(root.conj().T @ shifted @ root)
    slack = 1e-14 * n * own[-1] * values.max()
    low = max(found[0] - slack, 0.99 * own[0] * values.min())
    return M, (low, found[-1] + slack)


def preconditioned(rng, H, diagonal_only=False):
    """The arguments A, M, shift and spectrum."""
    shift = pick(rng, 0.0, 0.0, H.spectrum[0], H.scale / 100)
    (M, ends), A = preconditioner(rng, H, shift), any_storage(rng, H.A)
    jacobi = np.diag(1 / (H.A.diagonal().real + shift))
    named = np.array_equal(M, jacobi) and not hasattr(A, "matvec")
    M = "jacobi" if named else any_storage(rng, M)
    if ends[0] < 1e-13 * ends[1]:  # Without a lower end, that is singular to working precision.
        return A, {"M": M, "shift": shift, "spectrum": ends}
    return A, {"M": M, "shift": shift, "spectrum": pick(rng, ends, ends, (ends[0], None), None)}


@case("quadform", share=5)
def quadform_with_M(rng):
    H = Hermitian(rng, digits=8, exponent=100)
    (A, options), u = preconditioned(rng, H), H.vector(rng)
    options |= limits(rng)
    r = qe.quadform(A, u, reorthogonalize=rng.random() < 0.1, **options)
    yield from claims_of(r, H.form(inverse, u, shift=options["shift"]), options)


@case("spectrum_bounds", share=2)
def spectrum_bounds(rng):
    H = Hermitian(rng, exponent=200, definite=rng.random() < 0.7)
    shift, maxiter = pick(rng, 0, H.scale / 7), pick(rng, None, None, 5)
    a, b = qe.spectrum_bounds(any_storage(rng, H.A), shift=shift, maxiter=maxiter, rng=rng)
    yield from (Claim(a, b, end, end) for end in H.spectrum)


@case("spectrum_bounds")
def spectrum_bounds_with_M(rng):
    H = Hermitian(rng, order(rng, 8, most=12), digits=10)
    M = preconditioner(rng, H, 0.0)[0]
    a, b = qe.spectrum_bounds(any_storage(rng, H.A), M=any_storage(rng, M), rng=rng)
    form = real_form if np.iscomplexobj(H.A + M) else np.asarray
    M = form(M)
    middle, identity = product(M, form(H.A), M), np.eye(len(M))
    for end, side in ((a, 1), (b, -1)):
        holds = has_positive_minors(side * (middle - product(M, end * identity)))
        yield Claim(holds=holds or end in np.diagonal(middle) / np.diagonal(product(M)))


@case("quadform", "gram", share=2)
def gram(rng):
    R = Rectangular(rng)
    u, options = R.vector(rng, R.right), limits(rng)
    p = pick(rng, -1, -1, -2, -4, -10, -0.5, 0.5)
    shift = R.size * 10 ** rng.uniform(-24 if p in (-1, -2, -4) else -10, 3)
    least = float(min(R.squares)) * (1 - 1e-15) if R.m >= R.n else 0.0
    spectrum = pick(rng, None, None, (least, R.size * (1 + 1e-15)))
    B = qe.gram(any_storage(rng, R.B))
    r = qe.quadform(B, u, power(p), shift=shift, spectrum=spectrum, **options)
    yield from claims_of(
        r, mp.fsum(w * (s + mp.mpf(shift)) ** p for s, w in R.weights(R.right, u)), options
    )


@case("diagonal", "gram", "Moments.error_bounds")
def gram_in_other_calls(rng):
    R, p = Rectangular(rng), int(rng.integers(1, 4))
    shift, options, B = R.size * 10 ** rng.uniform(-10, 1), limits(rng), any_storage(rng, R.B)

    def form(basis, u):
        return mp.fsum(w / (s + mp.mpf(shift)) ** p for s, w in R.weights(basis, u))

    i, u = rng.integers(R.n), R.vector(rng, R.left)
    r = qe.diagonal(qe.gram(B), power(-p), indices=i, shift=shift, **options)
    yield from claims_of(r, form(R.right, np.eye(R.n)[i]), options)
    c = qe.moments.Moments.gram(B, u, shift)
    estimate = c.heuristic(p)
    yield Claim(holds=abs(form(R.left, u) - estimate) <= c.error_bounds(p, estimate).best)


@case("bilinear", share=2)
def bilinear(rng):
    H, exact, options = setting(rng)
    A = any_storage(rng, H.A)
    if rng.random() < 0.25:
        H, exact = Hermitian(rng, digits=8), inverse
        A, options = preconditioned(rng, H)
    u, v, options = H.vector(rng), H.vector(rng), options | limits(rng)
    r = qe.bilinear(A, u, v, **options)
    yield from claims_of(r, H.form(exact, u, v, options["shift"]), options)


def estimated(rng):
    """A milder setting, for the methods that give no bounds."""
    H, exact, options = setting(rng, digits=6)
    if rng.random() < 0.25:
        options["f"], exact = signless(rng, abs(H.values).max())
    return H, exact, options | {"rtol": 10.0 ** -rng.integers(2, 12), "maxiter": 60}


@case("quadform", "bilinear")
def steep_with_absolute_tolerance(rng):
    """The first rules are all far below ``atol``, though the form is not."""
    H = Hermitian(rng, digits=3)
    (low, high), u, v = H.spectrum, H.vector(rng), H.vector(rng)
    rate, p = -min(pick(rng, 30, 300) / high, 300 / low), pick(rng, 12, -12)
    f, exact = pick(
        rng,
        signless(rng, high),
        (exp(rate), lambda t: mp.exp(rate * t)),
        (power(p), lambda t: t**p),
    )
    method = pick(rng, None, None, "block", "augmented", "two_sided", "arnoldi", "anti_arnoldi")
    if method == "two_sided" and isinstance(f, partial):
        method = "arnoldi"  # It takes no complex Ritz values.
    truth, A = H.form(exact, u, v if method else u), any_storage(rng, H.A)
    options = {"rtol": 0.0, "atol": 1e-4 * float(abs(truth)) + 1e-300, "maxiter": 60}
    with overflow_excused(truth, H.trace(exact)):
        if method:
            r = qe.bilinear(A, u, v, f, method=method, **options)
        else:
            r = qe.quadform(A, u, f, **options)
    yield from claims_of(r, truth, options)


@case("bilinear")
def bilinear_estimates(rng):
    H, exact, options = estimated(rng)
    method = pick(rng, "block", "augmented", "two_sided", "arnoldi", "anti_arnoldi", "bicg")
    if method not in ("block", "augmented"):
        H = Hermitian(rng, digits=4)
        options |= {"spectrum": None, "shift": 0.0, "f": "inv"}
        exact = inverse
        if method != "bicg" and rng.random() < 0.5:
            options["f"], exact = exp(3 / H.scale), lambda t: mp.exp(3 / H.scale * t)
    u, v = H.vector(rng), H.vector(rng)
    r = qe.bilinear(any_storage(rng, H.A), u, v, method=method, **options)
    yield from claims_of(r, H.form(exact, u, v, options["shift"]), options)


@case("blockform")
def blockform(rng):
    H, exact, options = estimated(rng)
    W = [H.vector(rng) for _ in range(rng.integers(1, 4))]
    r = qe.blockform(any_storage(rng, H.A), np.column_stack(W), **options)
    truths = [[H.form(exact, u, v, options["shift"]) for v in W] for u in W]
    roots = np.sqrt(abs(r.value.diagonal()))
    yield from claims_of(r, truths, options, np.maximum(abs(r.value), np.outer(roots, roots)))


def entry_setting(rng):
    if rng.random() < 0.2:
        H = Hermitian(rng, digits=8)
        return H, inverse, *preconditioned(rng, H)
    H, exact, options = setting(rng)
    return H, exact, any_storage(rng, H.A), options


@case("diagonal", share=2)
def diagonal(rng):
    H, exact, A, options = entry_setting(rng)
    indices, options = rng.integers(H.n, size=4), options | limits(rng)
    r = qe.diagonal(A, indices=indices, **options)
    yield from claims_of(r, [H.entry(exact, i, i, options["shift"]) for i in indices], options)


@case("entries")
def entries(rng):
    H, exact, A, options = entry_setting(rng)
    pairs, options = rng.integers(H.n, size=(3, 2)), options | limits(rng)
    r = qe.entries(A, *pairs.T, **options)
    yield from claims_of(r, [H.entry(exact, *pair, options["shift"]) for pair in pairs], options)


@case("diagonal_bounds")
def diagonal_bounds(rng):
    H, exact, options = setting(rng, order(rng, 12))
    r = qe.forms.diagonal_bounds(stored(rng, H.A), **options)
    yield from claims_of(r, [H.entry(exact, i, i, options["shift"]) for i in range(H.n)])


@case("trace", "logdet", "eigenvalue_sum", "logabsdet", share=2)
def traces_by_unit_vectors(rng):
    """Nothing is sampled, so a certified interval must hold."""
    H, exact, A, options = entry_setting(rng)
    options |= {"method": "unit", "rtol": 10.0 ** -rng.integers(2, 14), "maxiter": 200, "rng": rng}
    kind, shift = rng.integers(8), options["shift"]
    if kind == 0:
        R = Rectangular(rng, H.n, H.n, digits=5, deficient=0)
        options = {"method": "unit", "rtol": options["rtol"], "maxiter": 200, "rng": rng}
        t = qe.traces.logabsdet(any_storage(rng, R.B), **options)
        truth = mp.fsum(map(mp.log, R.squares)) / 2
    elif kind == 1:
        mu, kappa = H.scale * rng.random(), H.scale * 10 ** rng.uniform(-3, -1)
        options = {"method": "unit", "rtol": 1e-3, "atol": 1e-3 * H.scale, "maxiter": 100}
        t = qe.traces.eigenvalue_sum(A, mu, kappa, **options)
        truth = H.trace(lambda t: t / (1 + mp.exp((t - mu) / kappa)))
    else:
        logdet = options.get("f") == "log" and options.pop("f")
        t, truth = (qe.logdet if logdet else qe.trace)(A, **options), H.trace(exact, shift)
    for claim in claims_of(t, truth, options):
        yield claim if t.certified else claim._replace(lower=-np.inf, upper=np.inf)


@case("bai_golub")
def bai_golub(rng):
    H, exact, options = setting(rng)
    r = qe.traces.bai_golub(stored(rng, H.A), **options)
    yield from claims_of(r, H.trace(exact, options["shift"]))


@case("modified_moments", share=2)
def modified_moments(rng):
    H, exact, options = setting(rng)
    r = qe.traces.modified_moments(any_storage(rng, H.A), order=order(rng), rng=rng, **options)
    yield from claims_of(r, H.trace(exact, options["shift"]))


@case("Moments.error_bounds", share=2)
def moment_error_bounds(rng):
    H, m = Hermitian(rng, digits=pick(rng, 1, 4, 10)), int(rng.integers(1, 4))
    shift, A, i = pick(rng, 0.0, H.scale / 10), any_storage(rng, H.A), rng.integers(H.n)
    u, moments = H.vector(rng), qe.moments.Moments
    c = moments(A, u, shift=shift)
    if rng.random() < 0.3:
        u, c = np.eye(H.n)[i], moments.diagonal(A, indices=i, shift=shift)
    estimate = pick(rng, c.projection, c.minimization, c.heuristic, c.extrapolation)(m)
    bound = c.error_bounds(m, estimate, H.spectrum).best
    truth = H.form(lambda t: t**-m, u, shift=shift)
    yield Claim(
        estimate - bound, estimate + bound, None, estimate, holds=abs(truth - estimate) <= bound
    )
