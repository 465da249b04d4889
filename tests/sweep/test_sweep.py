"""A quick part of the sweep of bounds; benchmarks/study_bounds.py runs the whole."""

import inspect
import typing

import numpy as np
import pytest
from surface import members, public_objects

import quadest as qe
import sweep

# Intervals need not be narrow if they rest on one or two products, describe a spectrum, bound the
# error of a solution, which only has to be below the tolerance, or rest on a weight that
# rounding errors can outdo.
WIDE = (
    "diagonal_bounds",
    "bai_golub",
    "moment_error_bounds",
    "spectrum_bounds",
    "cg",
    "routes_for",
    "counts",
    "eigenvalue_free_discs",
    "riccati_sensitivity",
    "tiny",
    "far",
)
ESTIMATES = (
    "steps_and_peaks",
    "bilinear_estimates",
    "blockform",
    "steep_with_absolute_tolerance",
    "smoothed_objective",
    "complex_rates",
    "pseudospectra_grid",
    "tensor_singular_values",
    "riccati_projection",
    "simulated_fields",
)


@pytest.mark.parametrize("name", sweep.CASES)
def test_no_miss_and_no_false_error(name):
    tally = sweep.run(name, range(30 * sweep.CASES[name][1]))
    assert tally.misses == tally.false_errors == tally.overconfident == []
    if name in ESTIMATES:
        assert tally.estimates > tally.problems / 3
    elif not name.startswith(WIDE):  # Most tolerances are far below the loosest, 1e-2.
        assert len(tally.widths) > tally.problems / 4 and np.median(tally.widths) < 1e-3


@pytest.mark.parametrize(
    ("name", "seed"),
    [
        ("path", 4272),  # LAPACK's SVD drops an entry.
        ("path", 17628),  # A null singular value is computed as one far above √mu.
        ("quadform", 14151),  # Stray weight moves the nodes of an exact rule.
        ("quadform_with_M", 12839),  # One step does not show the norm of an operator.
        ("cg_with_M", 6052),  # Nor does none.
        ("gram_in_other_calls", 383),  # The process goes on past the end of the moments.
        ("steep_with_absolute_tolerance", 3154),  # f overflows at a spurious Ritz value.
    ],
)
def test_rare_problems(name, seed):
    tally = sweep.run(name, [seed])
    assert tally.misses == tally.false_errors == []


def claims_something(call):
    kind = typing.get_type_hints(call).get("return")
    fields = getattr(kind, "__dataclass_fields__", {})
    return bool(fields.keys() & {"converged", "certified", "best"})


def test_every_call_that_returns_a_bound_is_in_the_sweep():
    calls = {}
    for _, value in public_objects():
        parts = members(value) if inspect.isclass(value) else [("", value)]
        calls |= {m.__qualname__: m for _, m in parts if inspect.isfunction(m)}
    claiming = {name for name, call in calls.items() if claims_something(call)}
    assert {"quadform", "cg", "TikhonovPath.gcv", "top_nodes"} <= claiming <= sweep.COVERED
    assert qe.spectrum_bounds.__name__ in sweep.COVERED
