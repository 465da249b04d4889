"""Third-order tensors under the cosine product: algebra, truncated SVD and principal components.

A tensor is an array of shape (m, n, p), seen as an m × n matrix of *tubes* of length p. The
orthonormal DCT-II of every tube gives p matrices, the *slices*. Each operation acts on the slices
as it does on matrices, and transforms back.
"""

from quadest.extras.tensor._algebra import identity, product, qr, transpose
from quadest.extras.tensor._global import GlobalResult, global_golub_kahan
from quadest.extras.tensor._pca import Pca, pca
from quadest.extras.tensor._svd import Svd, svd

__all__ = [
    "GlobalResult",
    "Pca",
    "Svd",
    "global_golub_kahan",
    "identity",
    "pca",
    "product",
    "qr",
    "svd",
    "transpose",
]
