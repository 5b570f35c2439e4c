"""scikit-image's iradon."""

from __future__ import annotations

from skimage.transform import iradon

import pyctsim as ct
from peers import Reconstruction


def reconstruction(phantom: ct.Phantom, gantry: ct.Gantry, grid: ct.Grid) -> Reconstruction:
    size, pitch = grid.shape[0], grid.spacing[0]
    sinogram = ct.project(phantom, gantry).T / pitch
    shift = 0 if size % 2 else pitch / 2  # its axis is at pixel size // 2, and its y runs upwards
    return Reconstruction(
        lambda: iradon(sinogram, gantry.angles, output_size=size, circle=False),
        lambda image: image[::-1],
        ct.Grid(grid.shape, pitch, (-shift, shift)),
    )
