"""pyctsim beside its peers, with a check that each computed the same thing."""

from __future__ import annotations

import functools
import importlib
import sys
from collections.abc import Iterator
from types import ModuleType

import numpy as np
from measure import OURS, THREADS, Goal, Result, errors_of_peak, run_best
from peers import Reconstruction
from workloads import Workload, reference

import pyctsim as ct

NUMPY, RTK, SCIKIT_IMAGE = "NumPy float64", "RTK", "scikit-image"
# name: (module, arguments of its `projection` after the workload)
QUICK_PROJECTORS = {NUMPY: ("closed_form", [np.float64])}
PROJECTORS = QUICK_PROJECTORS | {
    "NumPy float32": ("closed_form", [np.float32]),
    RTK: ("rtk", []),
    "XCIST": ("xcist", []),
    "Rosenberg's CTSim": ("rosenberg", []),
}
RECONSTRUCTORS = {
    "fbp": {SCIKIT_IMAGE: "scikit_image", "ASTRA": "astra_cpu", "Rosenberg's CTSim": "rosenberg"},
    "fdk": {RTK: "rtk"},
}
RECONSTRUCTION_GOALS = {"fbp": {SCIKIT_IMAGE: 15}, "fdk": {RTK: 10}}
TIMES_NUMPY = 15


@functools.cache
def load_peer(module: str) -> ModuleType | None:
    try:
        return importlib.import_module(f"peers.{module}")
    except ImportError as error:
        print(f"skipping {module}, which is not installed ({error})", file=sys.stderr)
        return None


def project_ours(workload: Workload) -> Result:
    """The error is that of 1000 rays of the float32 output, against extended precision."""
    phantom, gantry = workload.phantom, workload.gantry()
    scan, seconds, megabytes = run_best(lambda: ct.project(phantom, gantry, threads=THREADS))
    view = len(gantry) // 7
    rays = reference.rays(workload.arguments(views=[gantry.angles[view]]))
    chosen = np.random.default_rng(0).integers(scan[view].size, size=1000)
    expected = reference.integrate(phantom, *(part.reshape(-1, 3)[chosen] for part in rays))
    error = float(errors_of_peak(scan[view].ravel()[chosen], expected).max())
    return Result(workload.name, OURS, seconds, scan.size, error, error < 1e-6, megabytes)


def compare_projectors(workload: Workload, *, quick: bool) -> Iterator[Result]:
    """A peer's error is its largest against our float64; 99% of rays must be within 1e-3."""
    yield project_ours(workload)
    for program, (module, arguments) in (QUICK_PROJECTORS if quick else PROJECTORS).items():
        peer = load_peer(module)
        job = peer and peer.projection(workload, *arguments)
        if job is None:
            continue
        output, seconds, megabytes = run_best(job.call, budget=0.3)
        expected = ct.project(job.phantom, job.gantry, dtype=np.float64)
        errors = errors_of_peak(job.convert(output), expected)
        agrees = bool(np.quantile(errors, 0.99) < 1e-3)
        note = "; ".join(filter(None, [f"{len(job.gantry)} of {workload.views} views", job.note]))
        yield Result(
            workload.name, program, seconds, errors.size, errors.max(), agrees, megabytes, note
        )


def reconstruction_scene(name: str, shrink: int) -> tuple[ct.Phantom, ct.Gantry, ct.Grid]:
    """The head at high contrast, so that a flipped or shifted image shows as an error."""
    if name == "fbp":
        size = 512 // shrink
        gantry = ct.Gantry.parallel(720 // shrink, 729 // shrink | 1, 200 / size)
        head = ct.phantoms.shepp_logan(modified=True)
    else:
        size = 256 // shrink
        gantry = ct.Gantry.cone(
            180 // shrink, (size, size), 416 / size, tube_distance=500, detector_distance=500
        )
        head = ct.phantoms.shepp_logan_3d(modified=True)
    return head.scaled(100), gantry, ct.Grid((size,) * head.ndim, 200 / size)


def compare_reconstructors(name: str, shrink: int, *, quick: bool) -> Iterator[Result]:
    """The error is the mean within the head, against the phantom's raster.

    A peer agrees if it is as close to our image as ours is to the raster.
    """
    phantom, gantry, grid = reconstruction_scene(name, shrink)
    projections = ct.project(phantom, gantry)
    ours = functools.partial(ct.reconstruct, projections, gantry, threads=THREADS)
    jobs = {OURS: Reconstruction(lambda: ours(grid), np.asarray, grid)}
    for program, module in {} if quick else RECONSTRUCTORS[name].items():
        if peer := load_peer(module):
            jobs[program] = peer.reconstruction(phantom, gantry, grid)
    for program, job in jobs.items():
        output, seconds, megabytes = run_best(job.call)
        head = ct.rasterize(ct.Phantom(phantom.shapes[:1]), job.grid) > 0
        image, our_image = job.convert(output)[head], ours(job.grid)[head]
        truth = ct.rasterize(phantom, job.grid, oversample=2)[head]
        our_error = errors_of_peak(our_image, truth).mean()
        agrees = bool(errors_of_peak(image, our_image).mean() <= our_error < 0.02 * shrink)
        error = errors_of_peak(image, truth).mean()
        yield Result(name, program, seconds, head.size * len(gantry), error, agrees, megabytes)


def goals_against(results: list[Result], bounds: dict[str, int]) -> Iterator[Goal]:
    """Our rate (the first result) over that of each peer that has a bound."""
    ours, *peers = results
    for peer in peers:
        if peer.program in bounds:
            name = f"{ours.workload}: times as fast as {peer.program}"
            yield Goal(name, ours.rate / peer.rate, bounds[peer.program], at_least=True)
