"""Time `radiograph` with 100 energies and 3 materials against NumPy on `project`'s output.

Run as ``python benchmarks/spectral.py [--views N]``. It needs no extras.
"""

from __future__ import annotations

import argparse
import tracemalloc
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import numpy as np
from measure import best_times
from numpy.typing import DTypeLike, NDArray

import pyctsim as ct

THREADS, PHOTONS, GOAL = 2, 1e5, 2.0
KEV = np.linspace(20.5, 119.5, 100)
SPECTRUM = ct.Spectrum(KEV, (120 - KEV) / KEV * np.exp(-2e4 / KEV**3))  # Kramers' law, filtered
COMPTON = ct.Material("compton").attenuation(KEV)
# In 1/cm; roughly water, bone and titanium.
ATTENUATION = np.array([4.8e3, 5.2e4, 5.5e5]) / KEV[:, None] ** 3 + np.outer(
    COMPTON, [0.17, 0.3, 0.7]
)
MATERIALS = [ct.Material.from_table(KEV, column) for column in ATTENUATION.T]
PHANTOM = ct.Phantom(
    [
        ct.Ellipsoid((0, 0, 0), (14, 12, 16), density=(1, 0, 0)),
        ct.Ellipsoid((4, 2, 0), (2, 3, 8), 30, density=(-1, 1, 0)),
        ct.Sphere((-5, -1, 2), 1, density=(-1, 0, 1)),
    ]
)

Array = NDArray[Any]


def ours(gantry: ct.Gantry, **options: Any) -> Array:
    return ct.radiograph(
        PHANTOM, gantry, photons=PHOTONS, spectrum=SPECTRUM, materials=MATERIALS, **options
    )


def expression(integrals: Array) -> Array:
    attenuation = ATTENUATION.T.astype(integrals.dtype)
    weights = (PHOTONS * SPECTRUM.weights).astype(integrals.dtype)
    return np.exp(integrals @ -attenuation) @ weights


def plain_numpy(gantry: ct.Gantry, dtype: DTypeLike) -> Array:
    return expression(ct.project(PHANTOM, gantry, dtype=dtype, threads=THREADS))


def tuned_numpy(gantry: ct.Gantry) -> Array:
    """The same in float32, on two threads, in pieces that stay in the cache."""
    integrals = ct.project(PHANTOM, gantry, threads=THREADS).reshape(-1, 1024, 3)
    with ThreadPoolExecutor(THREADS) as pool:
        return np.stack(list(pool.map(expression, integrals))).reshape(gantry.shape)


def traced(run: Callable[[], Array]) -> tuple[int, Array]:
    """Return the peak memory and the result."""
    tracemalloc.start()
    result = run()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak, result


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--views", type=int, default=12, help="of 256 x 256 cells each")
    views = parser.parse_args().views
    gantry = ct.Gantry.cone(views, (256, 256), 0.25, tube_distance=50, detector_distance=50)
    runs: dict[str, Callable[[], Array]] = {
        "radiograph": lambda: ours(gantry, threads=THREADS),
        "radiograph, one thread": lambda: ours(gantry, threads=1),
        "plain NumPy, float64": lambda: plain_numpy(gantry, np.float64),
        "plain NumPy, float32": lambda: plain_numpy(gantry, np.float32),
        "tuned NumPy, float32": lambda: tuned_numpy(gantry),
    }
    times = dict(zip(runs, best_times(*runs.values(), least=8), strict=True))
    results = {name: (times[name], *traced(run)) for name, run in runs.items()}
    our_time, reference = results["radiograph"][0], results["plain NumPy, float64"][2]

    print(f"{'':24}{'Mrays/s':>9}{'time/ours':>11}{'peak MB':>9}{'error':>9}")
    for name, (seconds, peak, result) in results.items():
        error = np.abs(result / reference - 1).max()
        rate = result.size / seconds / 1e6
        print(f"{name:24}{rate:9.2f}{seconds / our_time:11.2f}{peak / 1e6:9.1f}{error:9.0e}")
        if not error < 1e-4:
            raise SystemExit(f"{name} computed something else")
    ratio = min(results[name][0] for name in results if name.startswith("plain")) / our_time
    print(f"radiograph is {ratio:.1f} times as fast as the faster plain NumPy (goal {GOAL:g})")


if __name__ == "__main__":
    main()
