"""The ways that `quadform` takes only for large stencils, and for repeated small calls."""

import numpy as np
import scipy.sparse as sp
from problems import any_size_of_stencil, diffusion

import quadest as qe
from sweep.claims import case, claims_of, limits, pick, stored
from sweep.exact import mp, order
from sweep.forms import setting


@case("quadform", share=3)
def one_sweep_a_step(rng):
    H, exact, options = setting(rng, order(rng, 32, 32))
    U = np.column_stack([H.vector(rng) for _ in range(pick(rng, 1, 1, 3))])
    options |= limits(rng) | {"M": None}
    with any_size_of_stencil():
        r = qe.quadform(sp.csr_array(H.A), U, **options)
    yield from claims_of(r, [H.form(exact, u, shift=options["shift"]) for u in U.T], options)


@case("quadform")
def stencils_of_many_chunks(rng):
    """With u = Ax in integers, the form of the inverse is xᵀu."""
    shape = rng.integers(*pick(rng, (600, 3000, 1), (24, 60, 2), (8, 17, 3)))
    kind = pick(rng, "constant", "random", "layered")
    A = diffusion(tuple(shape), kind, rng, 2 ** pick(rng, 0, 4, 10, 30))
    X = rng.integers(-9, 10, (A.shape[0], pick(rng, 1, 3))) + pick(rng, 0, 1000)
    U, scale = A @ X, 2.0 ** rng.integers(-300, 300)
    truths = [mp.mpf(form) / scale for form in (X * U.astype(int).astype(object)).sum(axis=0)]
    options = limits(rng) | {"M": None, "certify": False, "spectrum": (scale, None)}
    with any_size_of_stencil():
        r = qe.quadform(scale * A, U, **options)
    yield from claims_of(r, truths, options)


@case("quadform", share=2)
def repeated_calls(rng):
    H, exact, options = setting(rng, order(rng, 24))
    A, options = qe.Operator(stored(rng, H.A)), options | limits(rng)
    for _ in range(4):
        u = H.vector(rng)
        r = qe.quadform(A, u, **options)
        yield from claims_of(r, H.form(exact, u, shift=options["shift"]), options)
