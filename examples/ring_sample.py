"""A ring around a drilled rod: three radiographs, and a slice from few and from many views."""

from _gallery import SAMPLES, panels, save, show, size

import pyctsim as ct

phantom = ct.read_phantom(SAMPLES / "ring_sample.dat")
columns = size(480, 60)
pitch = 480 / columns
figure, axes = panels(2, 3)

gantry = ct.Gantry.parallel([0, 45, 90], (columns * 3 // 4, columns), pitch)
for panel, angle, view in zip(axes, gantry.angles, ct.radiograph(phantom, gantry), strict=False):
    show(panel, view, gantry, f"{angle:g} degrees", (0.15, 1))

grid = ct.Grid((columns, columns), pitch)
window = (-0.002, 0.004)  # narrow, to show the streaks
show(axes[3], ct.rasterize(phantom, grid, oversample=2), grid, "truth at z = 0", window)
for panel, views in zip(axes[4:], (65, 315), strict=True):
    gantry = ct.Gantry.parallel(views, columns, pitch)
    image = ct.reconstruct(ct.project(phantom, gantry), gantry, grid, filter="shepp-logan")
    show(panel, image, grid, f"{views} views", window)
save(figure, __file__)
