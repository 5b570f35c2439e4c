"""Goals that compare pyctsim with itself: threads, shapes, options, growth, memory, start-up."""

from __future__ import annotations

import functools
import os
import subprocess
import sys
import tempfile
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
from measure import THREADS, Goal, best_times, resident_megabytes
from workloads import Workload, beads, converted, with_density

import pyctsim as ct

Workloads = dict[str, Workload]
SAMPLE = Path(ct.__file__).parent / "samples" / "spec.sct"


def job(phantom: ct.Phantom, gantry: ct.Gantry, threads: int = THREADS) -> Callable[[], object]:
    return functools.partial(ct.project, phantom, gantry, threads=threads)


def time_ratio(call: Callable[[], object], baseline: Callable[[], object]) -> float:
    seconds, baseline_seconds = best_times(call, baseline, budget=1.5)
    return seconds / baseline_seconds


def threads(workloads: Workloads) -> Iterator[Goal]:
    """Two separate one-thread calls side by side show what the machine allows at the time."""
    for name in "parallel2d", "cone", "beads":
        scene = workloads[name].phantom, workloads[name].gantry()
        alone = job(*scene, threads=1)
        with ThreadPoolExecutor(1) as pool:

            def side_by_side(alone: Callable[[], object] = alone) -> object:
                other = pool.submit(alone)
                return alone(), other.result()

            one, two, pair = best_times(alone, job(*scene, threads=2), side_by_side, budget=8)
        title = f"{name}: two threads, times as fast as one (separate calls: {2 * one / pair:.2f})"
        yield Goal(title, one / two, 1.8, at_least=True)


def shapes(workloads: Workloads) -> Iterator[Goal]:
    """Each ellipsoid becomes a shape with the same half sizes, at a random tilt."""
    head, gantry = workloads["cone"].phantom, workloads["cone"].gantry()
    rng = np.random.default_rng(0)
    swapped: dict[str, list[ct.Shape]] = {"boxes": [], "cylinders": [], "cut ellipsoids": []}
    for old in head:
        center, sizes, density = old.center, old.semi_axes, old.density
        tilt = np.linalg.qr(rng.normal(size=(3, 3)))[0]
        tilt *= np.sign(np.linalg.det(tilt))
        normal = tilt @ np.ones(3) / np.sqrt(3)
        swapped["boxes"].append(ct.Box(center, sizes, tilt, density=density))
        swapped["cylinders"].append(ct.Cylinder(center, sizes[:2], sizes[2], tilt, density=density))
        whole = ct.Ellipsoid(center, sizes, tilt, density=density)
        swapped["cut ellipsoids"].append(whole.cut(normal, normal @ center + min(sizes) / 2))
    for name, solids in swapped.items():
        ratio = time_ratio(job(ct.Phantom(solids), gantry), job(head, gantry))
        yield Goal(f"cone: time with tilted {name}, over ellipsoids", ratio, 3)


def curved(workloads: Workloads) -> Iterator[Goal]:
    for name in "fan", "cone":
        phantom, gantry = workloads[name].phantom, workloads[name].gantry
        ratio = time_ratio(job(phantom, gantry(curved=True)), job(phantom, gantry()))
        yield Goal(f"{name}: time with a curved detector, over flat", ratio, 2)


def components(workloads: Workloads) -> Iterator[Goal]:
    head, gantry = workloads["cone"].phantom, workloads["cone"].gantry()
    three = ct.Phantom([with_density(s, np.multiply(s.density, (1, 0.5, 2))) for s in head])
    ratio = time_ratio(job(three, gantry), job(head, gantry))
    yield Goal("cone: time with three density components, over one", ratio, 2)


def replace(workloads: Workloads) -> Iterator[Goal]:
    for name in "cone", "beads", "forbild":
        if name in workloads:
            phantom, gantry = (
                converted(workloads[name].phantom, "replace"),
                workloads[name].gantry(),
            )
            ratio = time_ratio(job(phantom, gantry), job(ct.Phantom(phantom.shapes), gantry))
            yield Goal(f"{name}: time in replace mode, over the same shapes added", ratio, 3)
    # The worst case: no shape lies within one uniform region, and a ray meets some twenty.
    rng, gantry = np.random.default_rng(0), workloads["beads"].gantry()
    crowd = [ct.Sphere(rng.uniform(-50, 50, 3), 20, density=rng.random()) for _ in range(300)]
    ratio = time_ratio(job(ct.Phantom(crowd, "replace"), gantry), job(ct.Phantom(crowd), gantry))
    yield Goal("300 overlapping spheres: time in replace mode, over added", ratio, 3)


def raster(workloads: Workloads) -> Iterator[Goal]:
    head, side = workloads["cone"].phantom, workloads["cone"].columns
    grid = ct.Grid((side,) * 3, 200 / side)
    ratio = time_ratio(
        functools.partial(ct.rasterize, head, grid, threads=THREADS),
        functools.partial(np.ones, grid.shape, np.float32),
    )
    yield Goal(f"head at {side}³: time of rasterize, over numpy.ones", ratio, 3)


def growth(workloads: Workloads) -> Iterator[Goal]:
    cone, few = workloads["cone"], workloads["beads"]
    views = max(cone.views * 2 // 5, 1)  # enough that neither output is recycled memory
    ratio = time_ratio(*(job(cone.phantom, cone.gantry(views=n)) for n in (10 * views, views)))
    yield Goal("cone: time with ten times the views (10, and a tenth for noise)", ratio, 11)
    ratio = time_ratio(job(beads(20000), few.gantry()), job(few.phantom, few.gantry()))
    yield Goal("beads: time with ten times the beads in the same volume", ratio, 6)


def peak_megabytes(code: str) -> float:
    """The peak resident memory of a fresh interpreter that runs the code."""
    report = "import atexit; atexit.register(lambda: print(open('/proc/self/status').read()))"
    command = [sys.executable, "-P", "-c", f"{report}\n{code}"]
    return resident_megabytes("VmHWM", subprocess.check_output(command, text=True))


def memory(workloads: Workloads) -> Iterator[Goal]:
    if sys.platform != "linux":
        print("skipping memory, which is read from /proc", file=sys.stderr)
        return
    cone = workloads["cone"]
    with tempfile.TemporaryDirectory() as folder:
        spec = str(Path(folder, "head.sct"))
        ct.write_spec(spec, cone.phantom, cone.gantry())
        code = f"import pyctsim as ct; ct.project(*ct.read_spec({spec!r}), threads={THREADS})"
        extra = peak_megabytes(code) - 4e-6 * cone.views * cone.rows * cone.columns
        yield Goal("cone: MB of the whole process beyond the output", extra, 64)
        ct.write_spec(spec, cone.phantom, cone.gantry(views=10 * cone.views))
        peak = peak_megabytes(f"from pyctsim.cli.ctsim import main; main(['-g', {spec!r}])")
        size = Path(spec).with_suffix(".sdt").stat().st_size / 1e6
        yield Goal(f"MB of CTsim while it writes {size:.0f} MB", peak, 300)


def small(_: Workloads) -> Iterator[Goal]:
    (seconds,) = best_times(job(*ct.read_spec(SAMPLE, parallel=True)), budget=0.3)
    yield Goal("sample spec: ms in project", 1e3 * seconds, 0.5)
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "spec.sct").write_bytes(SAMPLE.read_bytes())
        # Both run from cached bytecode, as they do after pip install.
        cached = os.environ | {"PYTHONDONTWRITEBYTECODE": "", "PYTHONPYCACHEPREFIX": folder}
        ctsim, numpy = (
            functools.partial(
                subprocess.check_output, [sys.executable, *arguments], cwd=folder, env=cached
            )
            for arguments in (
                ["-m", "pyctsim.cli.ctsim", "-p", "-x", "sc", "-g", "spec.sct"],
                ["-c", "import numpy"],
            )
        )
        seconds, baseline = best_times(ctsim, numpy, least=8)
    yield Goal("sample spec: time of CTsim, over importing NumPy", seconds / baseline, 1.5)


ROWS = {
    row.__name__: row
    for row in (threads, shapes, curved, components, replace, raster, growth, memory, small)
}
