"""Other programs, one module each, set up to compute what pyctsim computes.

A projector offers ``projection(workload)``, which returns None for a workload that it cannot
express. A reconstructor offers ``reconstruction(phantom, gantry, grid)``. A module whose
program is not installed raises ImportError. Set-up and conversion of the result are not timed.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from measure import Array

import pyctsim as ct


@dataclass(frozen=True)
class Projection:
    """A call to time, its result in pyctsim's order, and the scan that it should equal."""

    call: Callable[[], Any]
    convert: Callable[[Any], Array]
    phantom: ct.Phantom
    gantry: ct.Gantry
    note: str = ""


@dataclass(frozen=True)
class Reconstruction:
    """A call to time, its result in pyctsim's order, and the grid on which that lies."""

    call: Callable[[], Any]
    convert: Callable[[Any], Array]
    grid: ct.Grid
