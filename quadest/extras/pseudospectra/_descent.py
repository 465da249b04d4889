"""Eigenvalues by descending the least singular value."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from quadest._util.checks import as_array, as_choice, as_integer, as_real
from quadest._util.errors import warn
from quadest._util.floats import EPS, Array
from quadest._util.progress import progress_bar
from quadest.extras.pseudospectra._polynomial import Polynomial

__all__ = ["Descent", "Walk", "as_starts", "descend", "step_limit", "summarize", "walk"]

_MAXITER = {"newton": 500, "gradient": 10_000}
# A refused step is halved and turned. Near a saddle, one of these directions leads down.
_TURNS = np.exp(1j * np.pi / 3 * np.array([0, 1, -1]))
_MOST_REFUSALS = 45
_CAUSES = {
    "maxiter": "maxiter={maxiter} was reached",
    "rounding": "rounding errors allow no better",
    "breakdown": "no step leads further down, so try another start",
}


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Descent:
    """The result of `descend`. The first five fields have the shape of ``z0``.

    Attributes
    ----------
    eigenvalues : complex or ndarray
        The last point of each path. Several paths may end at the same eigenvalue.
    backward_error : float or ndarray
        s/Σ|z|ʲ‖Aⱼ‖ there: the least relative change of the coefficients that makes the point an
        eigenvalue. For a sparse Aⱼ, √(‖Aⱼ‖₁‖Aⱼ‖∞) stands for its norm.
    iterations : int or ndarray
        The evaluations of s, with that of the start and those of refused steps.
    converged : bool or ndarray
    status : {"converged", "maxiter", "rounding", "breakdown"}, or an ndarray of them
        ``"breakdown"`` means that the path found no way down, or left the range of doubles.
    paths : tuple of ndarray
        The points of each path, from its start; one array for each start, even a single one.
    levels : tuple of ndarray
        The level ε of each of those points.
    radii : tuple of ndarray
        No eigenvalue z has ``abs(z - paths[i][k]) < radii[i][k]``. A radius is zero where nothing
        is proved.
    """

    eigenvalues: Any
    backward_error: Any
    iterations: Any
    converged: Any
    status: Any
    paths: tuple[Array, ...]
    levels: tuple[Array, ...]
    radii: tuple[Array, ...]

    def __repr__(self) -> str:
        if np.ndim(self.eigenvalues):
            return f"Descent(starts={len(self.paths)}, converged={np.sum(self.converged)})"
        return f"Descent({self.eigenvalues:.10g}, iterations={self.iterations}, {self.status})"


def descend(
    A: Any,
    z0: Any,
    *,
    weights: Any = None,
    step: str = "newton",
    rtol: float = 1e-13,
    atol: float = 0.0,
    maxiter: int | None = None,
    rng: Any = None,
    progress: bool = False,
) -> Descent:
    """Walk from each start down through the pseudospectra to an eigenvalue.

    Let P(z) be zI − A or Σ zʲAⱼ, with least singular triplet P(z)v = su, and let d = uᴴP′(z)v. The
    point z lies on the level ε = s/q(|z|), where q(t) = Σ wⱼtʲ: it is an eigenvalue once each Aⱼ
    has been changed by a suitable matrix of norm εwⱼ. The steps are

        "newton":    z ← z − s/d,
        "gradient":  z ← z − εg/|g|,  with g = d̄ − εq′(|z|)z/|z|.

    Newton's step converges quadratically to a simple eigenvalue. Where it would not lower s, it is
    halved and turned, which also frees a real start from the real axis. The gradient step is the
    article's. For a matrix it converges linearly, with ratio 1 − 1/κ at an eigenvalue of condition
    number κ; it can cycle, and for a polynomial it depends on the scale of the coefficients.

    Each point is the centre of a disc without eigenvalues. For a matrix its radius is s. For a
    polynomial it is the r with p(|z| + r) − p(|z|) = s, where p(t) = Σ tʲ‖Aⱼ‖; neither s nor ε
    would do. Both use a lower bound on s that allows for rounding. That comes from the SVD of a
    dense P(z), and from a symmetric factorization of PᴴP − t²I for a sparse one, which proves
    nothing once s is below about 10⁻⁶‖P(z)‖ and is skipped if dense rows would fill PᴴP.

    Parameters
    ----------
    A : array_like or sparse matrix, or a sequence of them
        A square matrix, or the coefficients [A₀, A₁, …], lowest first. A point costs an SVD if
        they are dense, and two sparse factorizations if any is sparse.
    z0 : complex or array_like of shape (k,)
        The starts. A path need not end at the eigenvalue nearest to its start.
    weights : array_like, optional
        One wⱼ ≥ 0 for each coefficient, with w₀ > 0. By default they are all 1 for a polynomial,
        and (1, 0) for a matrix, so that ε = s.
    step : {"newton", "gradient"}
    rtol, atol : float
        A path ends when its backward error s/p(|z|) is at most ``rtol``, or ε is at most ``atol``.
        Its end can still be far from an eigenvalue that is ill conditioned.
    maxiter : int, optional
        The most evaluations for each start: by default 500 for Newton's step, and 10,000 for the
        other. With ``rtol=0`` and no ``atol``, reaching it does not warn.
    rng : seed or numpy.random.Generator, optional
        For the Lanczos process on a sparse matrix. The default is a fixed seed.
    progress : bool
        Show a bar that counts the evaluations.

    Returns
    -------
    Descent

    Warns
    -----
    ConvergenceWarning
        If a path misses the tolerance.

    References
    ----------
    Katsouleas, Panagakou and Psarrakos, *Eigenvalue Estimates via Pseudospectra*, Mathematics 9
    (2021), 1729.

    Examples
    --------
    >>> from quadest.extras import pseudospectra
    >>> d = pseudospectra.descend([[1, -1], [4, 1]], 3 + 1j)
    >>> print(f"{d.eigenvalues:.6f} {d.radii[0][0]:.4f}")
    1.000000+2.000000j 1.6346

    The roots of 2 + 2z + z², as a polynomial with coefficients of order 1:

    >>> pseudospectra.descend([[[2]], [[2]], [[1]]], [3j, -3j]).eigenvalues.round(10)
    array([-1.+1.j, -1.-1.j])
    """
    P, maxiter = Polynomial(A, weights, rng), step_limit(step, maxiter)
    starts = as_starts(z0, P)
    rtol, atol = as_real(rtol, "rtol", minimum=0), as_real(atol, "atol", minimum=0)
    walks = walk(P, starts.ravel(), step, rtol, atol, maxiter, progress)
    return summarize("descend", P, walks, step, maxiter, bool(rtol or atol), starts.shape)


def step_limit(step: str, maxiter: int | None) -> int:
    """Check both options, and return the most evaluations for a start."""
    default = _MAXITER[as_choice(step, "step", _MAXITER)]
    return default if maxiter is None else as_integer(maxiter, "maxiter", minimum=1)


def as_starts(z0: Any, P: Polynomial) -> Array:
    """Return a complex array of no dimension or one."""
    starts = as_array(z0, "z0").astype(complex)
    if starts.ndim > 1 or not starts.size:
        raise ValueError(f"z0 must be a number or a list of some, but has shape {starts.shape}")
    P.require_in_range(starts, "z0")
    return starts


@dataclass
class Walk:
    """One path: its points, the least singular value at each, and how it ended."""

    points: list[complex]
    values: list[float]
    evaluations: int = 1
    status: str = "maxiter"


def _unit(z: Array) -> Array:
    """Return z/|z|, and 1 for zero. Real numbers stay exactly real."""
    modulus = np.where(z == 0, 1.0, abs(z))
    return np.where(z == 0, 1.0, z.real / modulus + 1j * (z.imag / modulus))


def _newton_step(P: Polynomial, z: Array, s: Array, d: Array, refusals: Array) -> Array:
    with np.errstate(divide="ignore", over="ignore"):
        distance = np.minimum(s / abs(d), abs(z) + P.reach)
    return distance * 0.5**refusals * _unit(d.conj()) * _TURNS[refusals % 3]


def _gradient_step(P: Polynomial, z: Array, s: Array, d: Array) -> Array:
    level = s / P.weight(z)
    gradient = d.conj() - level * P.weight(z, 1) * _unit(z) * (z != 0)
    return level * _unit(gradient) * (gradient != 0)


def walk(
    P: Polynomial, z0: Array, step: str, rtol: float, atol: float, maxiter: int, progress: bool
) -> list[Walk]:
    """Advance all the paths in step, so that small matrices share each call of LAPACK."""
    with progress_bar(progress, "descend", unit="point") as advance:
        z, (s, d) = z0.copy(), P.slopes(z0)
        walks = [Walk([point], [value]) for point, value in zip(z, s, strict=True)]
        refusals, live = np.zeros(len(z), int), np.arange(len(z))
        for evaluations in range(1, maxiter + 1):
            advance(len(live))
            here, size = z[live], P.size(z[live])
            met = s[live] <= np.maximum(rtol * size, atol * P.weight(here))
            with np.errstate(over="ignore", invalid="ignore"):
                if step == "newton":
                    trial = here - _newton_step(P, here, s[live], d[live], refusals[live])
                else:
                    trial = here - _gradient_step(P, here, s[live], d[live])
            if not P.norms[0]:  # Zero is an eigenvalue, and only there is the backward error small.
                trial[abs(trial) <= EPS * (P.reach or abs(z0[live]))] = 0
            stuck = (trial == here) | (refusals[live] > _MOST_REFUSALS)
            stuck |= ~np.isfinite(P.size(trial))
            at_floor = s[live] <= 4 * EPS * size
            stuck |= at_floor & (refusals[live] > 2)
            for j in np.flatnonzero(met | stuck):
                stall = "rounding" if s[live[j]] <= 100 * P.n * EPS * size[j] else "breakdown"
                walks[live[j]].status = "converged" if met[j] else stall
            live, trial = live[going := ~(met | stuck)], trial[going]
            if evaluations == maxiter or not live.size:
                break
            for i, point, value, slope in zip(live, trial, *P.slopes(trial), strict=True):
                walks[i].evaluations += 1
                if step == "newton" and value >= s[i]:
                    refusals[i] += 1
                    continue
                z[i], s[i], d[i], refusals[i] = point, value, slope, 0
                walks[i].points.append(point)
                walks[i].values.append(value)
    return walks


def summarize(
    call: str,
    P: Polynomial,
    walks: list[Walk],
    step: str,
    maxiter: int,
    has_tolerance: bool,
    shape: tuple[int, ...],
) -> Descent:
    """Prove the discs, warn of the paths that failed, and make the result."""
    status = np.array([w.status for w in walks])
    failures = [
        name for name in _CAUSES if name in status and (has_tolerance or name == "breakdown")
    ]
    if failures:
        causes = "; ".join(_CAUSES[name].format(maxiter=maxiter) for name in failures)
        advice = '. step="newton" is faster and more reliable' if step != "newton" else ""
        count = np.isin(status, failures).sum()
        warn(f"{call} missed the tolerance from {count} of {len(walks)} starts: {causes}{advice}")
    z, s = np.concatenate([w.points for w in walks]), np.concatenate([w.values for w in walks])
    ends = np.cumsum([len(w.points) for w in walks])
    paths, levels, radii = (
        tuple(np.split(x, ends[:-1])) for x in (z, s / P.weight(z), P.radii(z, s))
    )
    z, s = z[ends - 1], s[ends - 1]
    fields = {
        "eigenvalues": z,
        "backward_error": s / np.where(s > 0, P.size(z), 1.0),
        "iterations": np.array([w.evaluations for w in walks]),
        "converged": status == "converged",
        "status": status,
    }
    shaped = {name: x if shape else x.item() for name, x in fields.items()}
    return Descent(**shaped, paths=paths, levels=levels, radii=radii)
