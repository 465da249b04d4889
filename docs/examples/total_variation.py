"""
Sharp edges by total variation
==============================

Tikhonov's method rounds the edges of a blurred image, and `~quadest.regularization.lplq` keeps
them. Both choose their own mu.
"""

import numpy as np
from matplotlib import pyplot

import quadest as qe
from quadest.regularization import Difference, lplq

problem = qe.gallery.blur(80, sigma=1.5)
A, clean, sharp = problem
b, _ = qe.gallery.add_noise(clean, 0.02, rng=0)
L = Difference(problem.x_shape)

images = {
    "blurred, 2% noise": b,
    "Tikhonov": qe.tikhonov(A, b, L=L, rng=0).x,
    "total variation": lplq(A, b, L=L, isotropic=True).x,
}
errors = {name: np.linalg.norm(x - sharp) / np.linalg.norm(sharp) for name, x in images.items()}
for name, error in errors.items():
    print(f"{name}: relative error {error:.3f}")
assert errors["total variation"] < 0.8 * errors["Tikhonov"]

figure, panels = pyplot.subplots(1, 4, figsize=(10, 2.8), layout="constrained")
for ax, (name, image) in zip(panels, ({"original": sharp} | images).items(), strict=True):
    ax.imshow(image.reshape(problem.x_shape), cmap="gray", vmin=-0.1, vmax=1.1 * sharp.max())
    ax.set(title=name + (f": {errors[name]:.3f}" if name in errors else ""))
    ax.set(xticks=[], yticks=[])
pyplot.show()
