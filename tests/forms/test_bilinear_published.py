import numpy as np
import pytest
from reference import assert_column, published

import quadest as qe

RULES = {
    "gauss": "gauss",
    "radau_at_min": "radau_min",
    "radau_at_max": "radau_max",
    "lobatto": "lobatto",
}


def setting(record):
    problem, steps = record["problem"], np.array(record["columns"]["nit"])
    A = getattr(qe.gallery, problem["matrix"].lower())(problem.get("grid", problem["n"]))
    u, v = np.eye(problem["n"])[[problem["i"], problem["j"]]]
    options = {"spectrum": problem["interval"], "rtol": 0, "maxiter": steps.max(), "history": True}
    return A, u, v, options | {"f": problem["f"]}


def assert_table(record, rule):
    steps = np.array(record["columns"]["nit"])
    for column in set(record["columns"]) - {"nit"}:
        values = rule(RULES[column])
        assert_column(record, column, values[np.minimum(steps, len(values)) - 1])


@pytest.mark.parametrize("record", published("nonsymmetric_lanczos"))
def test_two_sided_rules(record):
    A, u, v, options = setting(record)
    result = qe.bilinear(A, u, u + v / record["problem"]["delta"], method="two_sided", **options)
    assert_table(record, lambda name: getattr(result.history, name))


@pytest.mark.parametrize("record", published("block_lanczos"))
def test_block_rules(record):
    A, u, v, options = setting(record)
    pair = qe.bilinear(A, u, v, method="block", **options).history
    assert_table(record, lambda name: getattr(pair, name))
    block = qe.blockform(A, np.column_stack([u, v]), **options).history
    assert_table(record, lambda name: getattr(block, name)[:, 0, 1])


@pytest.mark.parametrize("record", published("nonsymmetric_lanczos")[1:3])
def test_delta_subtracts_the_quadratic_form_from_the_printed_sum(record):
    A, u, v, options = setting(record)
    delta = record["problem"]["delta"]
    own = qe.quadform(A, u, **options).history
    split = qe.bilinear(A, u, v, method="two_sided", delta=delta, **options).history
    assert_table(record, lambda name: getattr(split, name) / delta + getattr(own, name))
