import numpy as np
from numpy.typing import NDArray

def transmit(
    attenuation: NDArray[np.float64],
    response: NDArray[np.float64],
    integrals: NDArray[np.float64],
    sums: NDArray[np.float64],
) -> None: ...
def count_photons(key: int, first: int, readings: NDArray[np.float64]) -> None: ...
def deposit_energy(
    key: int,
    first: int,
    sub_ray: int,
    attenuation: NDArray[np.float64],
    response: NDArray[np.float64],
    kev: NDArray[np.float64],
    integrals: NDArray[np.float64],
    moments: NDArray[np.float64],
    readings: NDArray[np.float64],
) -> None: ...
def add_gaussian(key: int, first: int, deviation: float, readings: NDArray[np.float64]) -> None: ...
