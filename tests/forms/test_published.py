import numpy as np
import pytest
from reference import assert_column, published

import quadest as qe


@pytest.mark.parametrize("record", published("lanczos"))
def test_history_reproduces_the_printed_table(record):
    problem, steps = record["problem"], np.array(record["columns"]["nit"])
    A = getattr(qe.gallery, problem["matrix"].lower())(problem.get("grid", problem["n"]))
    u = np.eye(problem["n"])[problem["i"]]
    result = qe.quadform(
        A, u, problem["f"], spectrum=problem["interval"], rtol=0, maxiter=steps.max(), history=True
    )
    rules = result.history
    assert len(rules.gauss) == steps.max()
    columns = {
        "gauss": rules.gauss,
        "radau_at_min": rules.radau_min,
        "radau_at_max": rules.radau_max,
        "lobatto": rules.lobatto,
    }
    assert set(record["columns"]) - {"nit"} <= set(columns)
    for name in set(record["columns"]) - {"nit"}:
        assert_column(record, name, columns[name][steps - 1])
