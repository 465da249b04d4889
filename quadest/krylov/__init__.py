"""Krylov processes."""

from quadest._lazy import exports

_HOMES = {
    "lanczos": "_lanczos",
    "golub_kahan": "_golub_kahan",
    "block_lanczos": "_block",
    "two_sided_lanczos": "_two_sided",
    "ArnoldiResult": "_arnoldi",
    "BlockLanczosResult": "_block",
    "TwoSidedLanczosResult": "_two_sided",
    "arnoldi": "_arnoldi",
}
__all__ = list(_HOMES)
__getattr__ = exports(__name__, _HOMES)
