"""From line integrals to what a detector measures."""

from pyctsim._physics.api import prepare, radiograph
from pyctsim._physics.detector import Detector
from pyctsim._physics.logarithm import log_projections
from pyctsim._physics.material import Material
from pyctsim._physics.spectrum import Spectrum

__all__ = ["Detector", "Material", "Spectrum", "log_projections", "prepare", "radiograph"]
