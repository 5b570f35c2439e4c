"""The phantoms and scans that are timed. Lengths are millimetres."""

from __future__ import annotations

import sys
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
from measure import Array

import pyctsim as ct

ROOT = Path(__file__).resolve().parent.parent
sys.path.append(str(ROOT / "tests"))
import reference as reference  # noqa: E402  the tests' extended-precision integrator

with_density = reference.with_density

DISTANCE = 500.0  # from the origin to the tube, and to the detector
FORBILD_HEAD = ROOT.parent / "shared" / "data" / "forbild" / "HeadPhantom.pha"


@dataclass(frozen=True)
class Workload:
    """A phantom and a circular scan with a square or line detector."""

    name: str
    make_phantom: Callable[[], ct.Phantom]
    views: int
    rows: int
    columns: int
    width: float
    divergent: bool
    times_rtk: int  # the goal

    @cached_property
    def phantom(self) -> ct.Phantom:
        return self.make_phantom()

    @property
    def pitch(self) -> float:
        return self.width / self.columns

    def arguments(self, **changes: Any) -> dict[str, Any]:
        """Those of the gantry's constructor."""
        detectors = (self.rows, self.columns) if self.rows > 1 else self.columns
        scan = {"views": self.views, "detectors": detectors, "spacing": self.pitch}
        tube = {"tube_distance": DISTANCE, "detector_distance": DISTANCE}
        return scan | (tube if self.divergent else {}) | changes

    def gantry(self, **changes: Any) -> ct.Gantry:
        divergent = ct.Gantry.cone if self.rows > 1 else ct.Gantry.fan
        return (divergent if self.divergent else ct.Gantry.parallel)(**self.arguments(**changes))

    def affordable_views(self, pairs: float) -> int:
        """The views in which there are about this many pairs of a ray and a shape."""
        return int(np.clip(pairs // (len(self.phantom) * self.rows * self.columns), 1, self.views))


def head_2d() -> ct.Phantom:
    return ct.phantoms.shepp_logan().scaled(100)


def head_3d() -> ct.Phantom:
    return ct.phantoms.shepp_logan_3d().scaled(100)


def beads(count: int = 2000) -> ct.Phantom:
    """Beads in a ball. 2000 have radii of 1 to 2.5, and any count has the same total volume."""
    rng = np.random.default_rng(0)
    centers = rng.normal(size=(count, 3))
    centers *= (77 * np.cbrt(rng.random(count)) / np.linalg.norm(centers, axis=1))[:, None]
    radii = rng.uniform(1, 2.5, count) * np.cbrt(2000 / count)
    spheres = [ct.Sphere(*bead, density=0.5) for bead in zip(centers, radii, strict=True)]
    return ct.Phantom([ct.Sphere((0, 0, 0), 80), *spheres])


def make_workloads(forbild: Path, shrink: int) -> dict[str, Workload]:
    """The six workloads, with `shrink` times fewer views, rows and columns."""
    table: list[tuple[str, Callable[[], ct.Phantom], int, int, int, float, bool, int]] = [
        ("parallel2d", head_2d, 2048, 1, 2048, 200, False, 140),
        ("fan", head_2d, 2048, 1, 2048, 416, True, 100),
        ("cone", head_3d, 90, 512, 512, 416, True, 130),
        ("parallel3d", head_3d, 90, 512, 512, 200, False, 180),
        ("beads", beads, 8, 512, 512, 416, True, 6000),
        ("forbild", lambda: ct.read_phantom(forbild).scaled(10), 20, 512, 512, 544, True, 600),
    ]
    return {
        name: Workload(
            name,
            phantom,
            max(views // shrink, 1),
            max(rows // shrink, 1),
            columns // shrink,
            width,
            divergent,
            goal,
        )
        for name, phantom, views, rows, columns, width, divergent, goal in table
    }


def converted(phantom: ct.Phantom, overlap: str) -> ct.Phantom:
    """The phantom for a peer that knows only one overlap rule.

    Each density is changed by the value that earlier shapes give at the shape's centre. That
    is exact but for partial overlaps, so a peer is checked against the converted phantom.
    """
    if phantom.overlap == overlap:
        return phantom
    centers = np.array([reference.in_space(shape.center) for shape in phantom])
    beneath, shapes = np.zeros(len(phantom)), []
    for index, shape in enumerate(phantom):
        inside = reference.unit_density(shape, centers) > 0
        if overlap == "replace":
            shapes.append(with_density(shape, shape.density + beneath[index]))
            beneath[inside] += shape.density
        else:
            shapes.append(with_density(shape, shape.density - beneath[index]))
            beneath[inside] = shape.density
    return ct.Phantom(shapes, overlap=overlap)


def frame_of(shape: ct.Shape) -> tuple[Array, Array]:
    """A shape's centre, and the matrix whose columns are its axes."""
    return reference.in_space(shape.center).astype(float), reference.axes_of(shape).astype(float)
