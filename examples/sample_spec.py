"""CTsim's sample spec: both density components, projected and reconstructed."""

from _gallery import SAMPLES, panels, save, show, size

import pyctsim as ct

phantom, gantry = ct.read_spec(SAMPLES / "spec.sct", parallel=True)
pixels = size(256, 64)
grid = ct.Grid((pixels, pixels), spacing=16 / pixels, center=(0, -1))

sinogram = ct.project(phantom, gantry)
image = ct.reconstruct(sinogram, gantry, grid)

figure, axes = panels(2, 2)
for component in range(2):
    show(axes[component], sinogram[..., component], gantry, f"sinogram, component {component}")
    show(axes[2 + component], image[..., component], grid, f"image, component {component}", (0, 2))
save(figure, __file__)
