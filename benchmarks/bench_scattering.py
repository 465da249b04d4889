"""How well the reciprocity gap finds an impedance and a spheroid, at the default sizes."""

from typing import Any

import numpy as np
from scipy.optimize import brentq

from quadest.extras import scattering

MEDIUM: Any = {"k": 3.0, "beta": 0.05}
SURFACE = scattering.ellipsoid(2.0)


def measure(semi_axes: Any, noise: float, seed: int = 1) -> scattering.ReciprocityGap:
    data = scattering.simulate(semi_axes, SURFACE, impedance=1.5, noise=noise, rng=seed, **MEDIUM)
    return scattering.reciprocity_gap(SURFACE, data.E, data.curl, **MEDIUM)


def impedances() -> None:
    for axes in 1.0, (1.0, 0.8, 0.8):
        for noise, seeds, target in (0.0, 1, ""), (0.01, 4, " (target ≤ 1%)"), (0.1, 2, ""):
            boundary = scattering.ellipsoid(axes)
            found = np.array([measure(axes, noise, i).impedance(boundary) for i in range(seeds)])
            error = abs(found / 1.5 - 1).max()
            print(f"semi-axes {axes}, noise {noise:.0%}: impedance off by {error:.4%}{target}")


def shape() -> None:
    rays, axes = scattering.ellipsoid(1.0, order=5).points, np.array([1.0, 0.8, 0.8])
    level, gap = np.median(measure(1.0, 0.01).indicator(rays)), measure(axes, 0.01, seed=2)

    def crossing(point: Any) -> float:
        return brentq(lambda r: gap.indicator(r * point) - level, 0.3, 1.5, xtol=1e-4)

    radii = [crossing(point) for point in rays * axes]
    print(f"level {level:.3f}: found over true radius from {min(radii):.3f} to {max(radii):.3f}")
    print("semi-axes found:", ", ".join(f"{crossing(axis):.3f}" for axis in np.eye(3)))


if __name__ == "__main__":
    impedances()
    shape()
