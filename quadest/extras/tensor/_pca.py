"""Principal components of images with several channels, and recognition by them."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from quadest._util.checks import as_array, as_integer
from quadest._util.floats import EPS, Array, length, unit_scale
from quadest.extras.tensor._algebra import adjoints, to_slices
from quadest.extras.tensor._svd import decompose

__all__ = ["Pca", "pca"]

_DISTANCES = 2**21  # As many are held at a time.


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Pca:
    """The result of `pca`, of rank r, for N images with p channels.

    Attributes
    ----------
    mean : ndarray of the shape of an image
    components : ndarray of shape (pixels, r, p)
        The tensor U of the centred images' `svd`.
    singular_values : ndarray of shape (r, p)
    features : ndarray of shape (N, r, p)
        `transform` of the training images.
    explained : float
        The part of the centred images' squared norm that the components keep, from 0 to 1.
    converged : bool
    status : {"converged", "maxiter", "rounding"}
    """

    mean: Array
    components: Array
    singular_values: Array
    features: Array
    explained: float
    converged: bool
    status: str

    def transform(self, images: Any) -> Array:
        """Return the features of images: in each slice, Uᴴ(image − mean).

        They stay in the cosine domain, which has the same distances.

        Parameters
        ----------
        images : array_like
            One image of the shape of ``mean``, or M of them along the first axis.

        Returns
        -------
        ndarray of shape (r, p) or (M, r, p)
        """
        images, shape = as_array(images, "images"), self.mean.shape
        if shape not in (images.shape, images.shape[1:]):
            raise ValueError(
                f"images must have the shape {shape} of a training image, or one more axis in "
                f"front, but has {images.shape}"
            )
        slices = _centred_slices(images.reshape(-1, *shape), self.mean)
        features = _features(self.components, slices)
        return features[0] if images.shape == shape else features

    def nearest(self, images: Any) -> Any:
        """Return the index of the training image whose features are nearest to each image's.

        Parameters
        ----------
        images : array_like
            As in `transform`.

        Returns
        -------
        int, or ndarray of shape (M,)
            ``labels[model.nearest(images)]`` classifies the images.
        """
        features = self.transform(images)
        scale = unit_scale(max(abs(self.features).max(), abs(features).max(initial=0.0)))
        dtype = np.result_type(features, self.features)
        known, asked = (
            (x * scale).astype(dtype).reshape(-1, self.singular_values.size).view(float)
            for x in (self.features, features)
        )
        squares = np.einsum("ij,ij->i", known, known)
        indices, width = np.empty(len(asked), np.intp), max(1, _DISTANCES // len(known))
        for first in range(0, len(asked), width):
            indices[first : first + width] = _nearest(known, squares, asked[first : first + width])
        return indices if features.ndim == 3 else int(indices[0])

    def __repr__(self) -> str:
        count, rank, p = self.features.shape
        return (
            f"Pca(images={count}, rank={rank}, channels={p}, explained={self.explained:.3f}"
            f"{'' if self.converged else ', not converged'})"
        )


def pca(
    images: Any,
    rank: int,
    *,
    method: str = "auto",
    rtol: float = 1e-10,
    maxiter: int | None = None,
    rng: Any = None,
    progress: bool = False,
) -> Pca:
    """Find the principal components of images under the cosine product.

    The centred images form a tensor of pixels × N × channels, and the components are the U of its
    truncated `svd`. Each slice thus has an ordinary PCA, and an image has rank × channels features.

    Parameters
    ----------
    images : array_like of shape (N, …, channels) or (N, pixels)
        The first axis counts the images and the last holds the tubes, as in (N, height, width, 3).
        An array with two axes has one channel, which is ordinary PCA. Grey images of shape
        (N, height, width) have their rows as tubes; ``images[..., None]`` has one channel.
    rank : int
        At most the number of images, and of pixels in a channel.
    method, rtol, maxiter, rng, progress
        As in `svd`.

    Returns
    -------
    Pca

    References
    ----------
    Hached, Jbilou, Koukouvinos and Mitrouli, *A Multidimensional Principal Component Analysis via
    the C-Product Golub–Kahan–SVD for Classification and Face Recognition*, Mathematics 9 (2021).

    Examples
    --------
    >>> import numpy as np
    >>> from quadest.extras import tensor
    >>> rng = np.random.default_rng(0)
    >>> images = rng.random((30, 12, 10, 3))
    >>> model = tensor.pca(images, 5)
    >>> model.nearest(images[[7, 21]] + 0.1 * rng.standard_normal((2, 12, 10, 3))).tolist()
    [7, 21]
    """
    images, rank = as_array(images, "images"), as_integer(rank, "rank", minimum=1)
    if images.ndim < 2 or not images.size:
        raise ValueError(
            f"images must have shape (N, …, channels) or (N, pixels), with no empty axis, but has "
            f"{images.shape}"
        )
    with np.errstate(over="ignore", invalid="ignore"):  # The transform refuses an overflow.
        mean = images.mean(axis=0)
    slices = _centred_slices(images, mean)
    p, pixels, count = slices.shape
    if rank > min(pixels, count):
        grey = images.ndim == 3 and rank <= count
        raise ValueError(
            f"rank must be at most {min(pixels, count)} for {count} images of {pixels} pixels in "
            f"{p} channels, but is {rank}{'; for grey images pass images[..., None]' * grey}"
        )
    total = length(slices.swapaxes(1, 2))
    s = decompose("pca", slices, rank, method, rtol, maxiter, rng, progress)
    return Pca(
        mean=mean,
        components=s.U,
        singular_values=s.singular_values,
        features=_features(s.U, _centred_slices(images, mean)),
        explained=min((length(s.singular_values) / total) ** 2, 1.0) if total else 1.0,
        converged=s.converged,
        status=s.status,
    )


def _centred_slices(images: Array, mean: Array) -> Array:
    """Return the slices, of shape (channels, pixels, N)."""
    p = mean.shape[-1] if mean.ndim > 1 else 1
    with np.errstate(over="ignore", invalid="ignore"):
        centred = (images - mean).reshape(len(images), mean.size // p, p)
    return to_slices(centred).swapaxes(1, 2)


def _features(components: Array, slices: Array) -> Array:
    return np.ascontiguousarray((adjoints(to_slices(components)) @ slices).T)


def _nearest(known: Array, squares: Array, asked: Array) -> Array:
    """Rank by ‖k‖² − 2kᵀa, which is one product; where that cancels too much, by differences."""
    scores = squares - 2 * asked @ known.T
    indices = scores.argmin(axis=1)
    sizes = squares[indices] + np.einsum("ij,ij->i", asked, asked)
    close = scores <= (scores.min(axis=1) + 8 * EPS * (known.shape[1] + 2) * sizes)[:, None]
    for i in np.flatnonzero(close.sum(axis=1) > 1):
        rivals = np.flatnonzero(close[i])
        indices[i] = rivals[np.square(known[rivals] - asked[i]).sum(axis=1).argmin()]
    return np.asarray(indices)
