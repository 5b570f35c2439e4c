"""Training pairs a second on one core: python benchmarks/training_data.py

A pair is a new random phantom of 20 ellipses, its 180 x 256 sinogram and its 256 x 256 raster.
"""

import statistics
import time

import pyctsim as ct

PAIRS = 500
ROUNDS = 7
STEPS = ("construct", "project", "rasterize")


def time_round(seeds: range) -> list[float]:
    """Return the mean seconds that each step takes."""
    gantry = ct.Gantry.parallel(views=180, detectors=256, spacing=2 / 256)
    grid = ct.Grid((256, 256), spacing=2 / 256)
    totals = [0.0] * len(STEPS)
    for seed in seeds:
        start = time.perf_counter()
        phantom = ct.phantoms.random_ellipses(20, seed=seed)
        constructed = time.perf_counter()
        ct.project(phantom, gantry, threads=1)
        projected = time.perf_counter()
        ct.rasterize(phantom, grid, threads=1)
        totals[2] += time.perf_counter() - projected
        totals[1] += projected - constructed
        totals[0] += constructed - start
    return [total / len(seeds) for total in totals]


def main() -> None:
    rounds = [time_round(range(n * PAIRS, (n + 1) * PAIRS)) for n in range(ROUNDS)]
    best, median = min(rounds, key=sum), statistics.median(map(sum, rounds))
    for step, seconds in zip(STEPS, best, strict=True):
        print(f"{step:<10} {seconds * 1e6:6.0f} us")
    print(f"{1 / sum(best):.0f} phantoms a second (best of {ROUNDS}; median {1 / median:.0f})")


if __name__ == "__main__":
    main()
