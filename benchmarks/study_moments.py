"""Accuracy against products: the table of docs/evidence.md, and Table 4 of Mitrouli et al."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import scipy.sparse as sp
from harness import real_matrix
from scipy.sparse.linalg import eigsh, splu

import quadest as qe
from quadest import gallery
from quadest.moments import Moments

# The power m, the products, and a method of Moments with its further arguments.
ROWS = [
    (1, 1, "projection", ()),
    (1, 1, "heuristic", ()),
    (1, 1, "quadform", ()),
    (1, 2, "minimization", ()),
    (1, 2, "heuristic", (1, 1)),
    (1, 2, "quadform", ()),
    (2, 1, "projection", ()),
    (2, 1, "extrapolation", (-1,)),
    (2, 1, "quadform", ()),
    (2, 2, "heuristic", ()),
    (2, 2, "quadform", ()),
    (2, 3, "minimization", ()),
    (2, 3, "heuristic", (1, 1)),
    (2, 3, "quadform", ()),
]


def matrices() -> Iterator[tuple[str, Any]]:
    yield "covariance", gallery.covariance(1000, 3, 1)
    yield "KMS", gallery.kms(1000, 0.2)
    if (G := real_matrix("ca-GrQc")) is not None:
        radius = eigsh(G.astype(float), 1, which="LA", v0=np.ones(G.shape[0]))[0][0]
        yield "ca-GrQc", sp.eye_array(G.shape[0]) - 0.85 / radius * G
    yield "Poisson", gallery.poisson(30)
    for name in ["1138_bus", "bcsstk14"]:
        if (A := real_matrix(name)) is not None:
            yield name, A


def column(matrix: Any, entries: int) -> list[float]:
    """Return the median index of proximity, and the median relative error of each row."""
    n = matrix.shape[0]
    rows = np.random.default_rng(0).choice(n, entries, replace=False)
    X = sp.eye_array(n, format="csc")[:, rows].toarray()
    solution = splu(sp.csc_array(matrix)).solve(X)
    exact = {1: (X * solution).sum(axis=0), 2: (solution**2).sum(axis=0)}
    A = qe.Operator(matrix)
    figures = [np.median(Moments(A, X).proximity()) - 1]
    for m, products, method, arguments in ROWS:
        if method == "quadform":
            value = qe.quadform(A, X, qe.functions.power(-m), rtol=0, maxiter=products).value
        else:
            c = Moments(A, X)
            value = getattr(c, method)(m, *arguments)
            assert c.matvecs <= products * entries
        figures.append(np.median(np.abs(value / exact[m] - 1)))
    return figures


def print_table(header: list[str], labels: list[str], columns: list[Any], form: Callable) -> None:
    print("| " + " | ".join(header) + " |\n" + "|---" * len(header) + "|")
    for label, *figures in zip(labels, *columns, strict=True):
        print(f"| {label} | " + " | ".join(map(form, figures)) + " |")
    print()


def accuracy(entries: int) -> None:
    columns = {name: column(matrix, entries) for name, matrix in matrices()}
    labels = [" | 1 | `proximity()` − 1"]
    for m, products, method, arguments in ROWS:
        call = "" if method == "quadform" else f"({', '.join(map(str, (m, *arguments)))})"
        labels.append(f"{m} | {products} | `{method}{call}`")
    header = ["m", "products", "estimate", *columns]
    print_table(
        header,
        labels,
        list(columns.values()),
        lambda e: f"{e:.2f}" if e >= 0.1 else f"{e:.1e}".replace("e-0", "e-"),
    )


def table_4(orders: tuple[int, ...]) -> None:
    """Mean relative errors over the diagonal of the inverse of a covariance matrix."""
    calls = [("projection", 0), ("projection", 1), ("minimization", 0), ("minimization", 1)]
    calls += [("heuristic", 1, 0), ("heuristic", 1, 1)]
    columns = []
    for n in orders:
        A = gallery.covariance(n, 3, 1)
        exact, c = np.linalg.inv(A).diagonal(), Moments.diagonal(A)
        estimates = [getattr(c, method)(1, *arguments) for method, *arguments in calls]
        columns.append(np.abs(estimates / exact - 1).mean(axis=1))
    labels = [f"`{method}{(1, *arguments)}`" for method, *arguments in calls]
    print_table(["estimate", *(f"n = {n}" for n in orders)], labels, columns, "{:.4e}".format)


def main(entries: int = 200, orders: tuple[int, ...] = (1000, 3000, 5000)) -> None:
    accuracy(entries)
    table_4(orders)


if __name__ == "__main__":
    main()
