"""Carry geometries and arrays to and from ASTRA, RTK and scikit-image.

None of those packages is needed here. What the other side cannot express is an error.
"""

from pyctsim.interop._arrays import grid_to, image_from, image_to, projections_from, projections_to
from pyctsim.interop._astra import from_astra, to_astra
from pyctsim.interop._rtk import from_rtk, to_rtk

__all__ = [
    "from_astra",
    "from_rtk",
    "grid_to",
    "image_from",
    "image_to",
    "projections_from",
    "projections_to",
    "to_astra",
    "to_rtk",
]
