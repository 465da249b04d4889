"""Krylov processes: Lanczos (plain, block and two-sided), Golub–Kahan and Arnoldi."""

from quadest.krylov._arnoldi import ArnoldiResult, arnoldi
from quadest.krylov._block import BlockLanczosResult, block_lanczos
from quadest.krylov._golub_kahan import GolubKahanResult, golub_kahan
from quadest.krylov._lanczos import LanczosResult, lanczos
from quadest.krylov._two_sided import TwoSidedLanczosResult, two_sided_lanczos

__all__ = [
    "ArnoldiResult",
    "BlockLanczosResult",
    "GolubKahanResult",
    "LanczosResult",
    "TwoSidedLanczosResult",
    "arnoldi",
    "block_lanczos",
    "golub_kahan",
    "lanczos",
    "two_sided_lanczos",
]
