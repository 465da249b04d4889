"""The congruence whose rows come from small dense solves; see the kernel of the same name."""

import math

import numpy as np
import scipy.sparse as sp

from quadest._factors.congruence import Congruence, log_det_of
from quadest._factors.explicit import Explicit, indefinite
from quadest._kernels.factors.sparse_inverse import Rows
from quadest._linear.composed import real_linear

__all__ = ["sparse_inverse", "sparse_inverse_price", "sparse_inverse_size"]

_MOST_NEIGHBOURS = 30


def _neighbours(explicit: Explicit) -> int:
    return int(min(_MOST_NEIGHBOURS, max(8, 1.5 * explicit.entries / explicit.n), explicit.n))


def sparse_inverse_price(explicit: Explicit) -> float:
    """Return the rough nanoseconds that making it takes."""
    m, line = _neighbours(explicit), explicit.entries / explicit.n
    search = (
        2 * min(line, 256) ** 2 + 3 * m * line if explicit.is_sparse else 1.6 * line + 8 * m * m
    )
    return explicit.price + 500_000 + explicit.n * (1500 + 12 * m * m + search)


def sparse_inverse_size(explicit: Explicit) -> float:
    """Return the most bytes that it takes."""
    return explicit.size + 72.0 * explicit.n * (_neighbours(explicit) + 1)


def sparse_inverse(explicit: Explicit, shift: float) -> Congruence:
    """Return the congruence, or raise `Unavailable`."""
    n, diagonal = explicit.n, explicit.diagonal + explicit.added(shift)[0]
    if not diagonal.min() > 1e-290:
        raise indefinite(shift)
    roots = diagonal**-0.5
    rows = Rows(roots, _neighbours(explicit))
    if explicit.is_sparse:
        definite = rows.from_sparse(*explicit.matrix)
    else:  # In a random order the early points spread out, and carry the long range.
        ranks = np.random.default_rng(0).permutation(n).astype(np.int32)
        definite = rows.from_dense(explicit.matrix, ranks)
    if not definite:
        raise indefinite(shift)
    counts, values = np.asarray(rows.counts), np.asarray(rows.values)
    used = np.arange(values.shape[1]) < counts[:, None]
    columns, entries = np.asarray(rows.columns)[used], values[used]
    # This bounds the 2-norm of the moduli, for the matrix with a unit diagonal.
    gain = math.sqrt(
        np.bincount(columns, abs(entries) * abs(values).sum(axis=1).repeat(counts)).max()
    )
    entries *= roots[columns]
    starts = np.append(0, np.cumsum(counts, dtype=np.int64))
    log_det = log_det_of(entries[starts[1:] - 1])
    C = real_linear(sp.csr_array((entries, columns, starts), shape=(n, n)))
    return Congruence("sparse_inverse", C, gain * roots, *log_det)
