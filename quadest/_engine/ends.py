"""The ends of the spectrum that a request lacks: from a proof, an earlier call, or a search."""

import hashlib
from typing import Any

import numpy as np
import scipy.sparse as sp

from quadest._engine.integrand import family_of
from quadest._engine.request import Policy, Request
from quadest._engine.search import Forecast, adopt, aim_for, lacks, search
from quadest._engine.spectrum import edges_of
from quadest._kernels.factors.dominance import lower_end
from quadest._kernels.runtime.machine import Control
from quadest._linear.base import Stored
from quadest._linear.nullspace import Deflated
from quadest._linear.preconditioners import Preconditioning
from quadest._linear.sparse import Sparse
from quadest._util.checks import generator_for
from quadest._util.csr import checked_csr
from quadest._util.floats import EPS, Array

__all__ = ["find_ends", "fingerprint", "prove_floor"]

# The most enclosures that an operator keeps.
_MOST_KEPT = 16


def _remembered(kept: dict[str, Any], key: Any, value: Any) -> Any:
    """Keep a value. The dictionary is replaced whole, as other threads may be reading it."""
    kept["ends"] = dict([*kept.get("ends", {}).items(), (key, value)][-_MOST_KEPT:])
    return value


def prove_floor(request: Request, kept: dict[str, Any], scaled: bool) -> Array | float | None:
    """Return an F with A − edge·I ≥ diag(F), for the lower edge of the domain of f.

    F is a multiple of that matrix's diagonal if ``scaled``, and otherwise a scalar. It is 0 unless
    A is diagonally dominant, and sparse or small; and None for a singular graph Laplacian.
    """
    A, (low, _, norm) = request.A, request.enclosure
    inner = A.inner if isinstance(A, Deflated) else A
    shift = -edges_of(request.f, request.shifts)[0] + (request.M.shift if request.M else 0.0)
    small = isinstance(inner, Stored) and (isinstance(inner, Sparse) or A.shape[0] <= 1024)
    if not (small and 1e-100 < norm < 1e100 and low + shift > -1e-11 * norm):
        return 0.0
    parts, diagonal = 1 + A.is_complex, inner.diagonal() + shift
    scaled = scaled and A is inner
    weights = diagonal if scaled else np.ones(len(diagonal))
    if (found := kept.get("ends", {}).get(key := ("proof", shift, scaled))) is None:
        added = np.full(parts * len(diagonal), shift)
        if A.nullspace is not None:  # A change of rank k moves an eigenvalue by at most k places.
            added[A.nullspace.anchors(diagonal.repeat(parts))[0]] += norm
        assert isinstance(inner, Stored)
        rows = (
            inner.real_rows()
            if isinstance(inner, Sparse)
            else checked_csr(sp.csr_array(inner.real_matrix()), "A")
        )
        found = _remembered(kept, key, lower_end(*rows, added, weights.repeat(parts)))
    end, is_laplacian = found
    if is_laplacian:
        return None
    return (1 - 8 * EPS) * end * (weights if scaled else 1.0)


def fingerprint(M: Preconditioning) -> Any:
    """Return what tells the caller's M from others, and from itself after a change."""
    if M.inverse is None:
        image = M.diagonal
    else:
        image = M.inverse.apply(np.cos(np.arange(M.inverse.shape[0]) ** 1.5))
    return hashlib.blake2b(image.tobytes()).digest(), M.scale, M.shift


def find_ends(
    request: Request,
    policy: Policy,
    matrix: Any,
    forms: int,
    control: Control,
    forecast: Forecast | None,
) -> tuple[Request, int]:
    """Return a request whose bounds are two-sided, if a search allows it, and the products.

    ``matrix`` tells the request's own from others that the same operator gives rise to.
    """
    ends = [end for end in (0, 1) if lacks(request, end)]
    if not ends or request.reason:
        return request, 0
    edges, aim = edges_of(request.f, request.shifts), aim_for(request, ends)
    key = matrix, family_of(request.f), edges, *ends
    for other, earlier in policy.kept.get("ends", {}).items():
        if other[0] == matrix and earlier[1] <= policy.risk:
            (a, b), _, _, ritz, margin = earlier[0]
            inside = edges[0] < ritz[0] and ritz[1] < edges[1]
            gaps = enumerate((ritz[0] - a, b - ritz[1]))
            if other == key or (inside and all(aim(end, ritz, gap, margin) for end, gap in gaps)):
                return adopt(request, *earlier, insist=policy.insist), 0
    # A trace has short runs but many, so a longer search is in proportion.
    maxiter = min(
        50 * request.A.shape[0] + 1000, request.stop.maxiter * (32 if policy.insist else 3)
    )
    aim = aim_for(request, ends, forms)
    found = search(request, policy.risk, generator_for(policy.rng), maxiter, aim, control, forecast)
    if found.settled or not policy.capped:
        _remembered(policy.kept, key, (found, policy.risk))
    return adopt(request, found, policy.risk, insist=policy.insist), found.steps
