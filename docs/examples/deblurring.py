"""
Deblurring an image
===================

One `~quadest.TikhonovPath` chooses mu twice: from the data alone, and from the level of the noise.
"""

import numpy as np
from matplotlib import pyplot

import quadest as qe

problem = qe.gallery.blur(96, sigma=2.0)  # A is matrix-free
A, clean, sharp = problem
b, noise_norm = qe.gallery.add_noise(clean, 0.01, rng=0)

images = {"original": sharp, "blurred, 1% noise": b}
path = qe.TikhonovPath(A, b, rng=0)
for choice in path.choose("auto"), path.choose("discrepancy", noise_norm):
    solution = path.solve(choice, rtol=1e-3)
    print(f"{choice.rule}: mu = {solution.mu:.2g}, {solution.matvecs} products so far")
    images[choice.rule] = solution.x

for name, image in list(images.items())[1:]:
    print(f"{name}: relative error {np.linalg.norm(image - sharp) / np.linalg.norm(sharp):.3f}")

figure, panels = pyplot.subplots(1, 4, figsize=(12, 3.3), layout="constrained")
for ax, (name, image) in zip(panels, images.items(), strict=True):
    ax.imshow(image.reshape(problem.x_shape), cmap="gray", vmin=0, vmax=sharp.max())
    ax.set(title=name, xticks=[], yticks=[])
pyplot.show()
