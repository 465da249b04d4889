"""Pickle with the installed release: `python tests/pickles/make.py everything|layouts <file>`."""

import pickle
import sys
import warnings
from pathlib import Path

import numpy as np
import scipy.sparse as sp

import quadest as qe


def everything():
    A, u, v = qe.gallery.poisson(3), np.arange(9.0), np.cos(np.arange(9))
    B, G = A.toarray()[:, :4], 4 * sp.eye_array(9) - A
    solvers, networks, krylov = qe.solvers, qe.networks, qe.krylov
    with warnings.catch_warnings(action="ignore"):
        return {
            "bounds": qe.quadform(A, u, shift=[1e-3, 1e6], maxiter=2, history=True),
            "complex": qe.bilinear(A, u, 1j * v, shift=1.0),
            "trace": qe.logdet(A, rng=0),
            "cg": solvers.cg(A, u, shift=1.0, history=True),
            "tls": solvers.total_least_squares(B, B @ v[:4] + u / 100),
            "tikhonov": qe.tikhonov(B, B @ v[:4] + u / 100, rng=0),
            "truncated": qe.regularization.truncated_svd(B, u, 2),
            "picard": qe.regularization.picard_coefficients(B, u),
            "moment errors": qe.moments.Moments(A, u).error_bounds(1, 1.0, (1, 7)),
            "centrality": networks.subgraph_centrality(G),
            "estrada": networks.estrada_index(G),
            "ranking": networks.top_nodes(G, 1),
            "perron": networks.perron(G),
            "lanczos": krylov.lanczos(A, u, 2),
            "block": krylov.block_lanczos(A, np.c_[u, v], 2),
            "two-sided": krylov.two_sided_lanczos(A, u, u + v, 2),
            "arnoldi": krylov.arnoldi(A, u, 2),
            "golub-kahan": krylov.golub_kahan(B, u, 2),
            "minimum": qe.secular.constrained_minimum(A, u),
            "sparse": qe.Operator(A),
            "dense": qe.Operator(A.toarray()),
            "gram": qe.gram(A),
            "function": qe.functions.inv,
        }


def patterns():
    """Matrices that need each kind of slice, real and complex."""
    i, j = np.indices((48, 48))
    entries = (i * j % 7 + 1) * ((i * j % 23 == 1) | (i * j == 0) | (i + j < 2))
    twisted = entries * (1 + 1j * np.sign(i - j))
    band = twisted + np.where(abs(i - j) == 1, 2 + 1j * (i - j), 0)
    dense = {"real": entries, "complex": twisted, "band": band * (abs(i - j) < 2)}
    return {name: sp.csr_array(A + 400 * np.eye(48)) for name, A in dense.items()}


def layouts():
    return {name: (qe.Operator(A), qe.gram(A[:, :30])) for name, A in patterns().items()}


if __name__ == "__main__":
    Path(sys.argv[2]).write_bytes(pickle.dumps(globals()[sys.argv[1]]()))
