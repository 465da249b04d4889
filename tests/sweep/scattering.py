"""Simulated scattering: a converged fit meets the boundary condition where it was not tested."""

import numpy as np

from quadest.extras import scattering
from sweep.claims import Claim, case, pick


@case("simulate")
def simulated_fields(rng):
    size = 10 ** rng.uniform(-3, 3)
    axes, k = size * rng.uniform(0.9, 1, 3), rng.uniform(0.1, 0.5) / size
    beta, impedance = rng.uniform(-0.5, 0.5) / k, 10 ** rng.uniform(-1, 1)
    boundary, rtol = scattering.ellipsoid(axes, order=3), pick(rng, 1e-1, 3e-2, 1e-2)
    source = rng.standard_normal(3)
    source *= rng.uniform(4, 8) * size / np.linalg.norm(source)
    data = scattering.simulate(
        axes, boundary, k=k, beta=beta, impedance=impedance, sources=source, rtol=rtol, maxiter=2
    )
    if data.converged:
        square, normals = k**2 / (1 - (k * beta) ** 2), boundary.normals
        magnetic = (data.curl - beta * square * data.E) * k / square
        tangential = np.cross(np.cross(normals, data.E), normals)
        misfit = np.linalg.norm(np.cross(normals, magnetic) - 1j * impedance * tangential)
        scale = np.linalg.norm(magnetic) + impedance * np.linalg.norm(data.E)
        yield Claim(truth=misfit, value=0.0, tolerance=rtol * scale)
