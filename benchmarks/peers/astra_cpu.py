"""The ASTRA Toolbox's filtered backprojection on the CPU."""

from __future__ import annotations

from typing import Any

import astra
import numpy as np

import pyctsim as ct
from peers import Reconstruction


def reconstruction(phantom: ct.Phantom, gantry: ct.Gantry, grid: ct.Grid) -> Reconstruction:
    scan = astra.create_proj_geom("parallel", 1, gantry.shape[1], np.radians(gantry.angles))
    projector = astra.create_projector("linear", scan, astra.create_vol_geom(*grid.shape))
    sinogram = ct.project(phantom, gantry) / np.float32(grid.spacing[0])

    def call() -> Any:
        handle, image = astra.create_reconstruction("FBP", projector, sinogram)
        astra.data2d.delete(handle)
        return image

    return Reconstruction(call, lambda image: image[::-1], grid)
