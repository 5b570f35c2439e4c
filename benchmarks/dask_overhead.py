"""What Dask adds to each chunk: python benchmarks/dask_overhead.py

One single-threaded worker process on loopback saves a scan to Zarr. The overhead is its time less
that of one thread saving the same scan without Dask, divided by the number of chunks.
"""

import logging
import tempfile
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path

import distributed

import pyctsim as ct
from pyctsim.formats import scans

ROUNDS = 3
PHANTOM = ct.phantoms.shepp_logan_3d()
# (chunks, views in each, detector side)
CASES = ((500, 1, 32), (32, 16, 512))


def save_directly(gantry: ct.Gantry, path: Path) -> None:
    with scans.create(path, gantry.shape, "float32", gantry) as sink:
        ct.project(PHANTOM, gantry, out=sink, threads=1)


def save_through_dask(gantry: ct.Gantry, views_per_chunk: int, path: Path) -> None:
    ct.save(path, ct.project_dask(PHANTOM, gantry, views_per_chunk=views_per_chunk), gantry)


def best_seconds(save: Callable[[Path], None]) -> float:
    times = []
    for _ in range(ROUNDS):
        with tempfile.TemporaryDirectory() as folder:
            start = time.perf_counter()
            save(Path(folder, "scan.zarr"))
            times.append(time.perf_counter() - start)
    return min(times)


def main() -> None:
    with (
        distributed.LocalCluster(
            host="127.0.0.1",
            n_workers=1,
            threads_per_worker=1,
            dashboard_address="127.0.0.1:0",
            scheduler_kwargs={"dashboard": False},
            silence_logs=logging.ERROR,
        ) as cluster,
        distributed.Client(cluster),
    ):
        print("chunks  kB each  direct s  Dask s  overhead ms a chunk")
        for chunks, views, side in CASES:
            gantry = ct.Gantry.cone(
                chunks * views, (side, side), 4.16 / side, tube_distance=5, detector_distance=5
            )
            direct = best_seconds(partial(save_directly, gantry))
            lazy = best_seconds(partial(save_through_dask, gantry, views))
            print(
                f"{chunks:6}  {views * side * side * 4 / 1e3:7.0f}  {direct:8.2f}  {lazy:6.2f}  "
                f"{(lazy - direct) / chunks * 1e3:19.1f}"
            )


if __name__ == "__main__":
    main()
