"""Level curves from the paths of a descent, without a grid."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components, minimum_spanning_tree

from quadest._util.checks import as_real_array
from quadest._util.errors import warn
from quadest._util.floats import Array
from quadest._util.progress import Progress
from quadest.extras.pseudospectra._descent import (
    Descent,
    Walk,
    as_starts,
    step_limit,
    summarize,
    walk,
)
from quadest.extras.pseudospectra._polynomial import Polynomial

__all__ = ["Sketch", "sketch"]

_OUTER, _INNER = 24, 16  # The starts round the whole spectrum, and round each cluster.
# Their distances from a cluster, over the gap to the next. Far ones reach the high levels, and near
# ones the eigenvalues that attract few paths.
_DISTANCES = np.resize([0.45, 0.2], _INNER)
_ROUNDS = 3  # The added starts can find new clusters, which get starts in their turn.
_LEVEL_RTOL = 0.01


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Sketch:
    """The result of `sketch`.

    Attributes
    ----------
    levels : ndarray
    curves : tuple of tuple of ndarray
        ``curves[i]`` holds a polygon for each component that was found of ``levels[i]``: complex
        vertices, of which the last repeats the first.
    descent : Descent
        All the paths: those from ``z0``, and then those from the added starts.
    evaluations : int
        Of the least singular value, in all.
    """

    levels: Array
    curves: tuple[tuple[Array, ...], ...]
    descent: Descent
    evaluations: int

    def __repr__(self) -> str:
        components = [len(curves) for curves in self.curves]
        return f"Sketch(components={components}, evaluations={self.evaluations})"


def sketch(
    A: Any,
    levels: Any,
    *,
    z0: Any = None,
    weights: Any = None,
    step: str = "newton",
    maxiter: int | None = None,
    rng: Any = None,
    progress: bool = False,
) -> Sketch:
    """Sketch the boundaries of some pseudospectra from the paths of `descend`.

    Paths run from points round the spectrum to a tenth of the lowest level. Their ends are
    clustered, and more paths start between the clusters. The points at which the paths cross a
    level are found, to 1% of the level, and those of each component are joined.

    This needs no window and suits eigenvalues that lie far apart, but it guarantees nothing: it
    misses interior eigenvalues and holes, and cuts across bays. Unlike the article, which uses
    k-means and splines, it puts two ends in one component if the segment between them stays below
    the level at three points, and joins the vertices by straight lines.

    Parameters
    ----------
    A : array_like or sparse matrix, or a sequence of them
        As in `descend`.
    levels : float or array_like
        The positive values of ε.
    z0 : array_like, optional
        The first starts, in place of 24 points on a circle round the spectrum. A path adds no
        vertex to a level that it starts below.
    weights, step, maxiter, rng, progress
        As in `descend`. The article has ``step="gradient"``.

    Returns
    -------
    Sketch

    Warns
    -----
    ConvergenceWarning
        If a path does not get down, or no path crosses one of the levels.

    References
    ----------
    Katsouleas, Panagakou and Psarrakos, *Eigenvalue Estimates via Pseudospectra*, Mathematics 9
    (2021), 1729, section 2.1.1.

    Examples
    --------
    The two components merge as the level rises.

    >>> from quadest.extras import pseudospectra
    >>> s = pseudospectra.sketch([[1, 2], [0, -1]], [0.1, 1])
    >>> [len(curves) for curves in s.curves]
    [2, 1]
    """
    P, maxiter = Polynomial(A, weights, rng), step_limit(step, maxiter)
    levels = np.array(as_real_array(levels, "levels"), ndmin=1)
    if levels.ndim != 1 or not levels.size or levels.min() <= 0:
        raise ValueError(f"levels must be one or more positive numbers, but is {levels}")
    level_at = _Levels(P)
    starts = _surrounding(P, level_at, levels.max()) if z0 is None else as_starts(z0, P).ravel()
    options = step, 0.0, levels.min() / 10, maxiter, progress
    walks: list[Walk] = []
    for _ in range(_ROUNDS):
        earlier = len(walks)
        walks += walk(P, starts, *options)
        ends = np.array([w.points[-1] for w in walks])
        tree = _Tree(ends, level_at)
        starts = _between(ends, tree.components(levels.min()), earlier)
        if not starts.size:
            break
    descent = summarize("sketch", P, walks, step, maxiter, True, (len(walks),))
    curves = []
    for level in levels:
        which, vertices = _crossings(descent, level, level_at)
        labels = tree.components(level)[which]
        curves.append(tuple(_polygon(vertices[labels == label]) for label in np.unique(labels)))
        if not which.size:
            warn(
                f"no path of sketch crosses the level {level:g}: the starts lie below it, as they "
                "may if that pseudospectrum is unbounded, or the paths end above it"
            )
    evaluations = int(descent.iterations.sum()) + level_at.count
    return Sketch(levels=levels, curves=tuple(curves), descent=descent, evaluations=evaluations)


class _Levels:
    """Returns the level of each point, and counts the points."""

    def __init__(self, P: Polynomial) -> None:
        self.P, self.count = P, 0

    def __call__(self, z: Array) -> Array:
        self.count += len(z)
        return self.P.values(z, _LEVEL_RTOL / 10, 100, Progress()).values / self.P.weight(z)


def _ring(count: int) -> Array:
    """Return points on the unit circle, none of them real."""
    return np.exp(2j * np.pi * (np.arange(count) + 0.5) / count)


def _surrounding(P: Polynomial, level_at: _Levels, level: float) -> Array:
    """Return a circle above the level; but a polynomial's pseudospectrum may have no outside."""
    if P.is_matrix and not P.weights[1]:
        return (P.reach + 2 * level * P.weights[0]) * _ring(_OUTER)
    for doublings in range(1, 12):
        starts = as_starts(2.0**doublings * (P.reach or 1.0) * _ring(_OUTER), P)
        if level_at(starts).min() > level:
            break
    return starts


class _Tree:
    """The shortest tree through the ends, with the highest level that was seen on each edge."""

    def __init__(self, ends: Array, level_at: _Levels) -> None:
        distances = abs(ends - ends[:, None])
        # The constant changes no tree, and keeps a distance of zero from meaning "no edge".
        tree = minimum_spanning_tree(np.triu(1 + distances / (distances.max() or 1.0), 1)).tocoo()
        self.size, self.edges = len(ends), np.array([tree.row, tree.col])
        a, b = ends[self.edges]
        samples = a + (b - a) * np.array([[0.27], [0.5], [0.79]])
        self.passes = level_at(samples.ravel()).reshape(samples.shape).max(axis=0)

    def components(self, level: float) -> Array:
        """Return a label for each end, which is shared by those that are joined below the level."""
        rows, columns = self.edges[:, self.passes <= level]
        graph = sp.csr_matrix((np.ones(len(rows)), (rows, columns)), shape=(self.size,) * 2)
        return np.asarray(connected_components(graph, directed=False)[1])


def _between(ends: Array, labels: Array, earlier: int) -> Array:
    """Return starts round each cluster that holds none of the earlier ends."""
    rings = [np.empty(0, complex)]
    for label in np.setdiff1d(labels, labels[:earlier]) if labels.any() else ():
        own, others = ends[labels == label], ends[labels != label]
        gaps = abs(own[:, None] - others).min(axis=1)
        rings.append(own[gaps.argmin()] + _DISTANCES * gaps.min() * _ring(_INNER))
    return np.concatenate(rings)


def _crossings(descent: Descent, level: float, level_at: _Levels) -> tuple[Array, Array]:
    """Return the paths that cross the level, and the point at which each last does so."""
    crossed = [
        (i, np.flatnonzero(levels > level)[-1])
        for i, levels in enumerate(descent.levels)
        if levels.max() > level >= levels[-1]
    ]
    # Column 0 is above the level, and column 1 is not.
    z = np.array([descent.paths[i][k : k + 2] for i, k in crossed]).reshape(-1, 2)
    excess = np.array([descent.levels[i][k : k + 2] for i, k in crossed]).reshape(-1, 2) - level
    vertices, live = np.empty(len(z), complex), np.arange(len(z))
    for attempt in range(60):
        if not live.size:
            break
        above, below = excess[live].T
        # Interpolation alone can creep up on the level from one side.
        fraction = 0.5 if attempt % 2 else below / (below - above)
        vertices[live] = z[live, 1] + fraction * (z[live, 0] - z[live, 1])
        found = level_at(vertices[live]) - level
        side = (found <= 0).astype(int)
        z[live, side], excess[live, side] = vertices[live], found
        live = live[abs(found) > _LEVEL_RTOL * level]
    return np.array([i for i, _ in crossed], int), vertices


def _polygon(z: Array) -> Array:
    """Join points by their angle from the centre, and reverse stretches while that saves length."""
    z = z[np.argsort(np.angle(z - z.mean()))]
    while True:
        following = np.roll(z, -1)
        sides = abs(following - z)
        saved = sides + sides[:, None] - abs(z - z[:, None]) - abs(following - following[:, None])
        i, j = divmod(int(np.triu(saved, 2).argmax()), len(z))
        if j < i + 2 or saved[i, j] <= 1e-9 * sides.max():
            return np.append(z, z[0])
        z[i + 1 : j + 1] = z[j:i:-1].copy()
