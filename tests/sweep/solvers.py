"""Conjugate gradients, and the errors of given solutions."""

import numpy as np

import quadest as qe
from sweep.claims import Claim, any_storage, case, claims_of, enclosure, limits, pick
from sweep.exact import Hermitian, mp
from sweep.forms import preconditioned


def error_of(H, b, x, shift, p=1):
    """The energy norm of the error of x, or with p = 2 the Euclidean one."""
    (b, below), (x, other) = H.basis.coordinates(b), H.basis.coordinates(x)
    total = 0
    for j, (value, order) in enumerate(
        zip(H.values.tolist(), H.basis.orders.tolist(), strict=True)
    ):
        if not value:  # It belongs to a null space that is left out.
            continue
        value = mp.fadd(value, shift, exact=True)
        for part in range(2):
            image = mp.fmul(value, x[part, j] * below, exact=True)
            total += mp.fsub(b[part, j] * other, image, exact=True) ** 2 / value**p / order
    return mp.sqrt(total) / (below * other)


def system(rng, with_M):
    H = Hermitian(rng, digits=8 if with_M else 12, exponent=100)
    if with_M:
        return H, *preconditioned(rng, H)
    shift = pick(rng, 0.0, 0.0, -H.spectrum[0] / 2, H.scale / 100)
    return H, any_storage(rng, H.A), {"shift": shift, "spectrum": enclosure(rng, *H.spectrum)}


def nearly_solved(rng, H, b, shift):
    x = np.linalg.solve(H.A + shift * np.eye(H.n), b)
    return x * (1 + 10 ** -rng.uniform(0, 20) * rng.standard_normal(H.n))


def solution_claims(s, truths, rtol):
    estimated = s.converged & np.logical_not(s.error.certified)
    fields = s.error.lower, s.error.upper, estimated, s.norm, truths
    for lower, upper, estimated, norm, truth in zip(*map(np.ravel, fields), strict=True):
        yield Claim(float(lower), float(upper), truth, 0.0, rtol * norm if estimated else None)


def conjugate_gradients(rng, with_M):
    H, A, options = system(rng, with_M)
    b, shift, options = H.vector(rng), options["shift"], options | limits(rng)
    x0 = nearly_solved(rng, H, b, shift) if rng.random() < 0.3 else None
    s = qe.solvers.cg(A, b, x0=x0, **options)
    yield from solution_claims(s, error_of(H, b, s.x, shift), options["rtol"])


@case("cg", share=2)
def cg(rng):
    yield from conjugate_gradients(rng, False)


@case("cg", share=2)
def cg_with_M(rng):
    yield from conjugate_gradients(rng, True)


@case("cg")
def cg_with_shifts(rng):
    H, A, options = system(rng, False)
    shifts = H.scale * np.array([0, 10 ** rng.uniform(-12, 0), 10])
    b, options = H.vector(rng), options | limits(rng) | {"shift": shifts}
    s = qe.solvers.cg(A, b, **options)
    truths = [error_of(H, b, x, shift) for x, shift in zip(s.x.T, shifts, strict=True)]
    yield from solution_claims(s, truths, options["rtol"])


@case("error_bounds", share=3)
def error_bounds(rng):
    with_M = rng.random() < 0.5
    H, A, options = system(rng, with_M)
    b, p, options = H.vector(rng), 1 if with_M else pick(rng, 1, 2), options | limits(rng)
    x = nearly_solved(rng, H, b, options["shift"])
    r = qe.solvers.error_bounds(A, b, x, norm=("energy", "euclidean")[p - 1], **options)
    yield from claims_of(r, error_of(H, b, x, options["shift"], p), options)
