"""The sweep of bounds: seeded problems for every call that returns a bound or says `converged`.

A case takes a random generator, makes one problem and one call, and yields `Claim`s.
"""

import warnings
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import LinearOperator

import quadest as qe

CASES = {}
COVERED = set()
_STORED = [np.array, sp.csr_array, sp.coo_matrix]


class Claim(NamedTuple):
    """What a result says of one real number. Without a ``truth``, ``holds`` has been decided.

    ``tolerance`` is the error that an uncertified result claims by saying `converged`.
    """

    lower: float = -np.inf
    upper: float = np.inf
    truth: Any = None
    value: float = np.nan
    tolerance: float | None = None
    holds: bool = True


class Excused(Exception):
    """The call has raised an error that the documentation promises for this input."""


def case(*calls, share=1):
    """Register a case for these public calls; it gets ``share`` problems in each round."""

    def register(function):
        CASES[function.__name__] = function, share
        COVERED.update(calls)
        return function

    return register


def pick(rng, *choices):
    return choices[rng.integers(len(choices))]


def stored(rng, A):
    return pick(rng, *_STORED)(A)


def matrix_free(A):
    return LinearOperator(A.shape, A.__matmul__, A.conj().T.__matmul__, dtype=A.dtype)


def any_storage(rng, A):
    return pick(rng, *_STORED, matrix_free)(A)


def limits(rng):
    """Tolerances from loose to unreachable, and now and then too few steps."""
    maxiter = pick(rng, 300, 300, 300, int(rng.integers(1, 30)))
    return {"rtol": pick(rng, *10.0 ** -np.arange(2, 18), 0.0), "maxiter": maxiter}


def enclosure(rng, a, b):
    """The exact ends, looser ones, one of them, or none."""
    wider = a - abs(a) / 2, b + abs(b)
    return pick(rng, (a, b), wider, (a, None), None)


def claims_of(result, truths, options=None, sizes=None):
    """The claims of bounds whose fields have the shape of ``truths``, a part at a time."""
    options = options or {}
    fields = result.lower, result.upper, result.value, result.converged, result.certified, truths
    sizes = abs(np.ravel(result.value) if sizes is None else np.ravel(sizes))
    for *row, size in zip(*map(np.ravel, fields), sizes, strict=True):
        lower, upper, value, converged, certified, truth = row
        tolerance = None
        if converged and not certified:
            tolerance = max(options.get("atol", 0), options.get("rtol", 1e-6) * size)
        for part in ("real", "imag")[: 1 + np.iscomplexobj(value)]:
            ends = (float(getattr(end, part)) for end in (lower, upper))
            yield Claim(*ends, getattr(truth, part), float(getattr(value, part)), tolerance)


@dataclass
class Tally:
    """The seeds at which one case failed, and the relative widths of its two-sided intervals."""

    problems: int = 0
    estimates: int = 0
    misses: list = field(default_factory=list)
    false_errors: list = field(default_factory=list)
    overconfident: list = field(default_factory=list)
    widths: list = field(default_factory=list)

    def add(self, other):
        for name, value in vars(other).items():
            setattr(self, name, getattr(self, name) + value)


def claims(name, seed):
    with warnings.catch_warnings(action="error"):
        warnings.simplefilter("ignore", qe.ConvergenceWarning)
        warnings.filterwarnings("ignore", "the total least squares problem")
        try:
            return list(CASES[name][0](np.random.default_rng([seed, *name.encode()])))
        except Excused:
            return []


def run(name, seeds):
    tally = Tally(len(seeds))
    for seed in seeds:
        try:
            made = claims(name, seed)
        except Exception:
            tally.false_errors.append(seed)
            continue
        missed = estimated = overconfident = False
        for lower, upper, truth, value, tolerance, holds in made:
            missed |= not (holds and (truth is None or lower <= truth <= upper))
            size = abs(value if truth is None else truth)
            if size > 0 and np.isfinite([lower, upper]).all():
                tally.widths.append(float((upper - lower) / size))
            if tolerance is not None:
                estimated = True
                overconfident |= not abs(value - truth) <= 10 * tolerance + 5e-324
        tally.estimates += estimated
        tally.overconfident += [seed] * bool(overconfident)
        tally.misses += [seed] * bool(missed)
    return tally
