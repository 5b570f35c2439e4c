"""The ASTRA Toolbox's filtered backprojection on the CPU."""

from __future__ import annotations

from typing import Any

import astra
import numpy as np

import pyctsim as ct
from peers import Reconstruction


def reconstruction(phantom: ct.Phantom, gantry: ct.Gantry, grid: ct.Grid) -> Reconstruction:
    scan = astra.create_proj_geom("parallel", 1, gantry.shape[1], np.radians(gantry.angles))
    volume = astra.create_vol_geom(*grid.shape)
    config = astra.astra_dict("FBP")
    config["ProjectorId"] = astra.create_projector("linear", scan, volume)
    sinogram = ct.project(phantom, gantry) / grid.spacing[0]
    config["ProjectionDataId"] = astra.data2d.create("-sino", scan, sinogram)
    config["ReconstructionDataId"] = astra.data2d.create("-vol", volume)
    algorithm = astra.algorithm.create(config)

    def call() -> Any:
        astra.algorithm.run(algorithm)
        return astra.data2d.get(config["ReconstructionDataId"])

    return Reconstruction(call, lambda image: image[::-1], grid)
