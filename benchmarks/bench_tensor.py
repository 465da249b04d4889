"""The truncated tensor SVD beside SciPy's PROPACK on each slice."""

import numpy as np
from harness import race, report
from scipy.fft import dct
from scipy.sparse.linalg import svds

from quadest.extras import tensor


def compare(X: np.ndarray, rank: int, case: str) -> None:
    """PROPACK is given the slices ready-made, while `svd` pays for its transforms."""
    slices = np.ascontiguousarray(dct(X, norm="ortho").transpose(2, 0, 1))
    found = {}

    def ours(method: str) -> None:
        found[method] = tensor.svd(X, rank, method=method).singular_values

    def propack() -> None:
        values = [svds(A, rank, solver="propack", random_state=0)[1] for A in slices]
        found["propack"] = np.sort(values).T[::-1]

    auto, krylov, theirs = race(
        lambda: ours("auto"), lambda: ours("golub_kahan"), propack, seconds=0, least=2
    )
    for method in "auto", "golub_kahan":
        np.testing.assert_allclose(found[method], found["propack"], rtol=1e-9)
    case = f"against PROPACK, {' × '.join(f'{n:,}' for n in X.shape)}, rank {rank}, {case}"
    report(f"`tensor.svd` {case}", auto, theirs, "≥ 1")
    report(f'`tensor.svd` with `method="golub_kahan"` {case}', krylov, theirs)


def main(m: int = 10_000, n: int = 500, rank: int = 20) -> None:
    X = np.random.default_rng(0).standard_normal((m, n, 3))
    compare(X, rank, "noise")
    compare(X / np.arange(1, n + 1)[:, None], rank, "values like 1/k")
    compare(X * np.maximum(0.8 ** np.arange(n), 1e-8)[:, None], rank, "values like 0.8ᵏ")


if __name__ == "__main__":
    main()
