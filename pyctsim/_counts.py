"""Readings turned into line integrals piece by piece, so that a scan of any size will do."""

from __future__ import annotations

import warnings
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pyctsim._blocks import Job
from pyctsim._gantry import Gantry
from pyctsim._physics import Detector, Spectrum, log_projections

_SAMPLED_VIEWS, _SAMPLED_ROWS = 64, 16
_AIR_TOLERANCE = 1.2  # a column may be this much brighter than the edges by noise alone


class Logarithm(Job):
    """The line integrals of a radiograph's job, given the options that it was prepared with."""

    def __init__(
        self, job: Job, gantry: Gantry, photons: Any, spectrum: Spectrum | None, detector: Detector
    ) -> None:
        super().__init__(job.shape, job.layout, job.cost + 10)
        self._job, self._photons, self._spectrum, self._detector = job, photons, spectrum, detector
        self._cells = gantry.shape

    def compute(self, views: slice, rows: slice, block: NDArray[Any]) -> None:
        # In float64: behind thick metal a float32 transmission underflows.
        readings: NDArray[np.float64] = np.empty(block.shape)
        self._job.compute(views, rows, readings)
        photons = np.broadcast_to(self._photons, self._cells).reshape(*self.layout[:2], -1)
        photons = photons[views, rows]
        readings = readings.reshape(*photons.shape, -1)
        if self._detector.bins is None:
            photons = photons[..., np.newaxis]
        block[...] = log_projections(
            readings, photons, spectrum=self._spectrum, detector=self._detector
        ).reshape(block.shape)


class LogArray:
    """Stored readings that slice like an array of ``-log(readings / air)``."""

    def __init__(self, readings: Any, air: Any) -> None:
        self.shape, self.dtype = readings.shape, np.dtype(np.float32)
        self._readings = readings
        try:
            self._air = np.broadcast_to(air, self.shape)
        except ValueError:
            raise ValueError(
                f"air readings of shape {np.shape(air)} do not fit a scan of shape {self.shape}"
            ) from None

    def __getitem__(self, key: Any) -> NDArray[Any]:
        return log_projections(self._readings[key], self._air[key])


def air_reading(readings: Any, gantry: Gantry) -> NDArray[np.float64]:
    """Return the mean reading of the two outermost columns: one value for each component."""
    columns = _column_means(readings, gantry)
    air: NDArray[np.float64] = (columns[0] + columns[-1]) / 2
    if not (air > 0).all():
        raise ValueError(
            "the detector's edges read nothing, so this is no radiograph with air there"
        )
    if (columns > _AIR_TOLERANCE * air).any():
        warnings.warn("the detector's edges are not its brightest part: is that air?", stacklevel=2)
    return air


def looks_like_readings(array: Any, gantry: Gantry) -> bool:
    """Tell a radiograph, bright at both edges, from line integrals, which fall to 0 there."""
    columns = _column_means(array, gantry)
    edges = np.minimum(columns[0], columns[-1])
    return bool((edges > np.maximum(columns.mean(axis=0), columns.max(axis=0) / 2)).all())


def _column_means(array: Any, gantry: Gantry) -> NDArray[np.float64]:
    """Average over a spread of views and rows, leaving (columns[, components])."""
    views = range(0, len(gantry), -(-len(gantry) // _SAMPLED_VIEWS))
    if len(gantry.shape) == 2:
        lines = (array[view] for view in views)
    else:
        rows = slice(None, None, -(-gantry.shape[1] // _SAMPLED_ROWS))
        lines = (np.mean(array[view, rows], axis=0, dtype=np.float64) for view in views)
    return np.asarray(sum(np.asarray(line, np.float64) for line in lines)) / len(views)
