"""How the eigenvalues are spread, from one set of Lanczos runs that answers every question."""

import itertools
import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from quadest._engine.measure import Measure, lane_of
from quadest._engine.request import make_request
from quadest._engine.stopping import Status
from quadest._engine.workspace import Workspace
from quadest._kernels.runtime.machine import Control
from quadest._util.checks import as_array, as_integer, as_probability, as_real, as_real_array
from quadest._util.floats import Array
from quadest._util.parallel import workers_beside
from quadest._util.progress import progress_bar
from quadest.traces._estimate import Estimate, estimate_from
from quadest.traces._groups import Group, Signs, Units, group_width
from quadest.traces._statistics import quantile

__all__ = ["SpectralDensity", "spectral_density"]


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class SpectralDensity:
    """The spread of a matrix's eigenvalues. No question to it costs a product with the matrix.

    Call it for the smoothed density, and use `count` for the number in an interval.

    Attributes
    ----------
    size : int
        The order n of the matrix.
    probes : int
        The random vectors, or the n unit vectors if those are no more.
    iterations : int
        The most steps that a vector took.
    matvecs : int
    extent : tuple of float
        The least and the greatest Ritz value, which lie within the spectrum's ends.
    status : str
        Always ``"maxiter"``: the steps were given.
    """

    __module__ = "quadest.traces"

    size: int
    probes: int
    iterations: int
    matvecs: int
    extent: tuple[float, float]
    status: str = "maxiter"
    # The arguments of each vector's measure, as plain data, and an enclosure of the spectrum.
    _lanes: tuple[Any, ...]
    _enclosure: tuple[float, float]

    @cached_property
    def _measures(self) -> list[Measure]:
        return [Measure(*lane) for lane in self._lanes]

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_measures"}

    def __call__(self, grid: ArrayLike, width: float | None = None) -> Array:
        """Return the density at some points, smoothed by a Gaussian. Its integral is one.

        ``width`` is the Gaussian's standard deviation. The default, 1.25 times the ``extent`` over
        the steps, is about the least at which the nodes of the rules do not show as ripples.
        """
        points, (low, high) = as_real_array(grid, "grid"), self.extent
        if width is None:
            width = 1.25 * (high - low) / max(self.iterations, 50) or 1e-2 * abs(low) or 1.0
        width = as_real(width, "width", above=0.0)
        nodes, weights = np.hstack([measure.gauss() for measure in self._measures])
        density = np.empty(points.size)
        for first in range(0, points.size, 64):
            offsets = np.minimum(abs(points.reshape(-1, 1)[first : first + 64] - nodes), 37 * width)
            density[first : first + 64] = np.exp(-0.5 * (offsets / width) ** 2) @ weights
        return density.reshape(points.shape) / (self.probes * width * math.sqrt(2 * math.pi))

    def _below(self, point: float) -> Array:
        """Return each vector's bounds on its share of the mass below a point."""
        if not self._enclosure[0] <= point <= self._enclosure[1]:
            return np.full((self.probes, 2), float(point > self._enclosure[1]))
        return np.array([measure.below(point) for measure in self._measures])

    def count(
        self, a: ArrayLike = -math.inf, b: ArrayLike = math.inf, *, confidence: float = 0.95
    ) -> Estimate:
        """Estimate the number of eigenvalues in [a, b], with an interval of whole numbers.

        The Chebyshev–Markov–Stieltjes inequalities bound each probe's weight there, and the
        interval covers those bounds and the sampling. An eigenvalue within about 1e-7‖A‖ of an end
        counts for the upper limit only. Arrays of ends are broadcast, and ends may be infinite.

        ``converged`` says that the interval holds only one number.
        """
        ends = np.broadcast_arrays(as_array(a, "a", finite=False), as_array(b, "b", finite=False))
        if "c" in (ends[0].dtype.kind, ends[1].dtype.kind) or np.isnan(ends).any():
            raise ValueError("a and b must be real numbers, and not NaN")
        if (empty := ends[0] > ends[1]).any():
            raise ValueError(
                f"the interval [{ends[0][empty][0]:g}, {ends[1][empty][0]:g}] is empty; a must "
                "not exceed b"
            )
        risk, n = 1 - as_probability(confidence, "confidence"), self.size
        points, where = np.unique(np.ravel(ends), return_inverse=True)
        below = np.reshape([self._below(point) for point in points.tolist()], (-1, self.probes, 2))
        start, stop = n * below[where.reshape(2, -1)]
        sides = np.maximum(stop - start[..., ::-1], 0)  # [interval, probe, side]
        middles, means, stderr = (
            (stop - start).mean(axis=2),
            sides.mean(axis=1),
            np.zeros(len(start)),
        )
        lower, upper = means.T
        if self.probes < n:
            stderr = middles.std(axis=1, ddof=1) / math.sqrt(self.probes)
            reach = (
                quantile(self.probes, risk, False)
                * sides.std(axis=1, ddof=1)
                / math.sqrt(self.probes)
            )
            lower, upper = lower - reach[:, 0], upper + reach[:, 1]
        # A count is whole. An interval that holds no such number is widened to the nearest.
        value = np.clip(middles.mean(axis=1), 0, n)
        lower = np.clip(np.minimum(np.ceil(lower), np.rint(value)), 0, n)
        upper = np.clip(np.maximum(np.floor(upper), np.rint(value)), 0, n)
        missed = np.where(
            2 * np.diff(means)[:, 0] > upper - lower, Status.MAXITER, Status.MAX_PROBES
        )
        slots = {
            "value": np.clip(value, lower, upper), "lower": lower, "upper": upper, "stderr": stderr,
            "status": np.where(lower == upper, Status.CONVERGED, missed),
            "certified": np.ones(len(value), bool), "floor": means[:, 0], "ceiling": means[:, 1],
            "spread": np.ptp(sides, axis=(1, 2)) * (self.probes < n),
        }  # fmt: skip
        return estimate_from(
            None, slots, np.arange(len(value)).reshape(ends[0].shape), confidence=1 - risk,
            method="hutchinson" if self.probes < n else "unit", probes=self.probes, rank=0,
            iterations=self.iterations, matvecs=self.matvecs,
        )  # fmt: skip

    def __repr__(self) -> str:
        return "SpectralDensity(n={}, probes={}, iterations={}, extent=({:.6g}, {:.6g}))".format(
            self.size, self.probes, self.iterations, *self.extent
        )


def _measure_group(workspace: Workspace, group: Group) -> tuple[list[Any], int]:
    process = workspace.take(group_width(workspace))
    group.start(process)
    process.advance(workspace.request.stop.maxiter)
    result = [lane_of(process, lane) for lane in range(process.lanes)], process.products
    workspace.give_back(process)
    return result


def spectral_density(
    A: Any,
    *,
    probes: int = 32,
    steps: int = 100,
    rng: Any = None,
    executor: Any = None,
    workers: int | None = None,
    progress: bool = False,
) -> SpectralDensity:
    """Sample how the eigenvalues of a Hermitian matrix are spread.

    A vector of random signs puts, on average, the weight one on each eigenvalue. Lanczos steps from
    it give a Gauss rule for those weights, and bounds on the weight below any point. These are
    about 1/steps of the whole apart within a band, and far closer in a gap.

    Parameters
    ----------
    A : array_like, sparse matrix, LinearOperator or Operator
        Real symmetric or complex Hermitian, of shape (n, n). It need not be definite.
    probes : int
        At least 16. If n is no more, the unit vectors are used, and there is no sampling error.
    steps : int
        For each probe.
    rng, executor, workers, progress
        As for `trace`.

    Returns
    -------
    SpectralDensity

    References
    ----------
    Chen, Trogdon and Ubaru, *Analysis of stochastic Lanczos quadrature for spectrum approximation*.

    Examples
    --------
    >>> import quadest as qe
    >>> d = qe.spectral_density(qe.gallery.poisson(30), rng=0)
    >>> t = d.count(0, 2)
    >>> t.lower <= 162 <= t.upper, t.error < 50
    (True, True)
    """
    probes, steps = as_integer(probes, "probes", minimum=16), as_integer(steps, "steps", minimum=1)
    threads = workers_beside(executor, workers)
    request = make_request(A, "exp", rtol=0.0, maxiter=steps, workers=threads)
    workspace, n = Workspace(request, Control()), request.A.shape[0]
    rows, width, probes = workspace.setup.matrix.rows, group_width(workspace), min(probes, n)
    seed = np.random.default_rng(rng).integers(2**32, size=4).tolist()
    groups: list[Group] = []
    for first in range(0, probes, width):
        lanes = min(width, probes - first)
        groups.append(
            Units(first, lanes, rows, rows // n)
            if probes == n
            else Signs((*seed, first), lanes, rows, width)
        )
    parts = []
    with (
        workspace.pool(len(groups), probes, executor) as pool,
        progress_bar(progress, "density", unit="vector", total=probes) as advance,
    ):
        for part in pool.map(_measure_group, groups):
            parts.append(part)
            advance(len(part[0]))
    runs = tuple(itertools.chain.from_iterable(part[0] for part in parts))
    measures = [Measure(*run) for run in runs]
    nodes = np.concatenate([measure.gauss()[0] for measure in measures])
    return SpectralDensity(
        size=n, probes=probes, iterations=max(measure.steps for measure in measures),
        matvecs=sum(part[1] for part in parts) + request.checking_products,
        extent=(float(nodes.min()), float(nodes.max())), _lanes=runs,
        _enclosure=(max(request.spectrum[0], -1e308), min(request.spectrum[1], 1e308)),
    )  # fmt: skip
