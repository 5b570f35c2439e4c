"""A welded T-joint with a crack and a pore, scanned with 20 degrees missing and then mended."""

import numpy as np
from _gallery import SAMPLES, panels, save, show, size

import pyctsim as ct

joint = ct.read_phantom(SAMPLES / "t_joint.dat")
ideal = ct.Phantom([shape for shape in joint if shape.density > 0])  # as drawn: without flaws
columns = size(560, 70)
gantry = ct.Gantry.parallel(views=315, detectors=columns, spacing=560 / columns)
grid = ct.Grid((size(420, 52), size(340, 42)), spacing=560 / columns, center=(55, 0))

complete = ct.project(joint, gantry)
missing = (gantry.angles >= 80) & (gantry.angles < 100)
gapped = np.where(missing[:, None], 0, complete)

spectrum = np.fft.rfft(ct.project(ideal, gantry)[missing])
spectrum[:, round(0.2 * spectrum.shape[1]) :] = 0
filled = gapped.copy()
filled[missing] = np.fft.irfft(spectrum, columns)

truth = ct.rasterize(joint, grid, oversample=4)
figure, axes = panels(1, 3, height=3.7)
for panel, sinogram, title in (
    (axes[0], complete, "315 views"),
    (axes[1], gapped, "20 degrees missing"),
    (axes[2], filled, "lowest 20% filled in"),
):
    image = ct.reconstruct(sinogram, gantry, grid, filter="hamming")
    show(panel, image, grid, title, (0, 0.009))
    print(
        f"{title}: rms error {np.sqrt(np.mean((image - truth) ** 2)) / 0.0075:.1%} of the density"
    )
save(figure, __file__)
