"""The tables of Golub and Meurant's chapter 10."""

import numpy as np
import pytest
from reference import assert_column, published

from quadest import quadrature as qd

INTEGRANDS = {"x^20": lambda t: t**20, "exp": np.exp, "1/(1+10x^2)": lambda t: 1 / (1 + 10 * t * t)}


@pytest.mark.parametrize(
    "record",
    published("rule_gauss", "rule_radau", "rule_lobatto", "rule_anti_gauss", "rule_kronrod"),
)
def test_nodes_and_weights(record):
    problem, n = record["problem"], record["problem"]["points"]
    family = {"legendre": qd.legendre, "chebyshev1": qd.chebyshev, "laguerre": qd.laguerre}
    J = family[problem["weight"]](n, *([problem["alpha"]] if "alpha" in problem else []))
    name = record["method"].removeprefix("rule_")
    rule = getattr(J, name)(*([n // 2] if name == "kronrod" else problem.get("prescribed", [])))
    assert_column(record, "nodes", rule.nodes)
    assert_column(record, "weights", rule.weights)


@pytest.mark.parametrize("record", published("integral"))
def test_integrals(record):
    rules = {
        "gauss": lambda J: J.gauss(),
        "radau_at_min": lambda J: J.radau(-1),
        "radau_at_max": lambda J: J.radau(1),
        "lobatto": lambda J: J.lobatto(-1, 1),
    }
    f, orders = INTEGRANDS[record["problem"]["f"]], record["columns"]["points"]
    for column in record["columns"].keys() - {"points"}:
        rule = rules[column.removesuffix("_error")]
        values = np.array([rule(qd.legendre(n)).integrate(f) for n in orders])
        assert_column(record, column, record["exact"] - values if "error" in column else values)


@pytest.mark.parametrize("record", published("integral_companion_rules"))
def test_companion_rules(record):
    (k,) = record["columns"]["gauss_points"]
    J = qd.legendre(2 * k)
    rules = {
        "gauss": J.leading(k).gauss(),
        "anti_gauss": J.leading(k + 1).anti_gauss(),
        "average": J.averaged(k),
        "kronrod": J.kronrod(k),
    }
    for column, rule in rules.items():
        assert_column(record, column, [rule.integrate(INTEGRANDS[record["problem"]["f"]])])
