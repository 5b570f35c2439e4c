"""A hexagon in an ellipse, with a Hamming filter cut at 0.9; and two Gaussian blobs."""

import numpy as np
from _gallery import panels, save, show, size

import pyctsim as ct

corners = 1 + 0.5j + 3 * np.exp(2j * np.pi * np.arange(6) / 6)
hexagon = ct.Phantom([ct.Ellipse((0, 0), (8, 6), angle=20), ct.Polygon(corners, density=0.5)])
blobs = ct.Phantom([ct.Gaussian((-3, -2), (7, 3), 30), ct.Gaussian((4, 3), (3, 3), density=0.7)])

pixels = size(256, 64)
gantry = ct.Gantry.parallel(views=size(360, 60), detectors=2 * pixels, spacing=16 / pixels)
grid = ct.Grid((pixels, pixels), spacing=20 / pixels)
figure, axes = panels(2, 2)

sinogram = ct.project(hexagon, gantry)
image = ct.reconstruct(sinogram, gantry, grid, filter="hamming", cutoff=0.9)
show(axes[0], sinogram, gantry, "hexagon in an ellipse")
show(axes[2], image, grid, "Hamming, cutoff 0.9", (0, 1.6))

sinogram = ct.project(blobs, gantry)
image = ct.reconstruct(sinogram, gantry, grid)
show(axes[1], sinogram, gantry, "two Gaussians")
show(axes[3], image, grid, "ramp", (0, 1))
print(f"largest error of the Gaussians: {np.abs(image - ct.rasterize(blobs, grid)).max():.1e}")
save(figure, __file__)
