"""Dual energy: scans at two tube voltages give back the phantom's two components.

Each ray's two log projections are solved for its lengths of water and bone by Newton's method,
and each length is reconstructed. Needs the extra ``spectral``.
"""

import numpy as np
from _gallery import panels, save, show, size

import pyctsim as ct

# Components are (water, bone). The lower two inserts look alike in the low-voltage scan.
phantom = ct.Phantom(
    [
        ct.Ellipse(center=(0, 0), semi_axes=(10, 10), density=(1, 0)),
        ct.Ellipse(center=(0, 4.5), semi_axes=(3, 1.5), density=(-1, 1)),
        ct.Ellipse(center=(-4.5, -3), semi_axes=(2.5, 2.5), density=(0.5, 0)),
        ct.Ellipse(center=(4.5, -3), semi_axes=(2.5, 2.5), density=(-0.45, 0.28)),
    ]
)
materials = [ct.Material("water"), ct.Material("bone")]
spectra = [
    ct.Spectrum.from_tube(80, filters={"Al": 4}, step=size(2, 8)),
    ct.Spectrum.from_tube(140, filters={"Al": 4, "Sn": 0.4}, step=size(2, 10)),
]
pixels = size(200, 50)
gantry = ct.Gantry.parallel(views=size(360, 60), detectors=pixels * 3 // 2, spacing=16 / pixels)
grid = ct.Grid(shape=(pixels, pixels), spacing=22 / pixels)
scans = [
    ct.log_projections(ct.radiograph(phantom, gantry, spectrum=spectrum, materials=materials))
    for spectrum in spectra
]

lengths = np.zeros((*gantry.shape, 2))
for _ in range(6):
    residuals, slopes = [], []
    for spectrum, scan in zip(spectra, scans, strict=True):
        mu = np.stack([material.attenuation(spectrum.energies) for material in materials])
        passing = spectrum.weights * np.exp(-lengths @ mu)
        total = passing.sum(axis=-1, keepdims=True)
        residuals.append(scan[..., None] + np.log(total))
        slopes.append(passing @ mu.T / total)
    lengths += np.linalg.solve(np.stack(slopes, axis=-2), np.stack(residuals, axis=-2))[..., 0]
error = np.abs(lengths - ct.project(phantom, gantry, dtype=np.float64)).max()
print(f"largest error in a ray's length of water or bone: {error:.1e} cm")

figure, axes = panels(2, 2)
for panel, scan, title in zip(axes[:2], scans, ("80 kV", "140 kV"), strict=True):
    image = ct.reconstruct(scan, gantry, grid, filter="hann")
    show(panel, image, grid, f"{title} (1/cm)", (0.1, 0.5))
fractions = ct.reconstruct(lengths, gantry, grid, filter="hann")
show(axes[2], fractions[..., 0], grid, "Water fraction", (0, 1.6))
show(axes[3], fractions[..., 1], grid, "Bone fraction", (0, 1))

y, x = np.meshgrid(*grid.coordinates, indexing="ij")
truth = ct.rasterize(phantom, grid)
for insert in phantom.shapes[1:]:
    inside = np.hypot(x - insert.center[0], y - insert.center[1]) < 0.8
    (water, bone), wanted = fractions[inside].mean(axis=0), truth[inside][0]
    print(f"insert of {wanted[0]:.2f} water, {wanted[1]:.2f} bone: {water:.3f} and {bone:.3f}")
save(figure, __file__)
