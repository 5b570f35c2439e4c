"""The subcommands of pyctsim. Each public function is one, and takes the parsed options."""

from __future__ import annotations

import tempfile
import warnings
from argparse import Namespace
from dataclasses import fields
from pathlib import Path
from typing import Any

import numpy as np

from pyctsim import _blocks, _counts, _covering, _project, _rasterize, _reconstruct
from pyctsim._gantry import Gantry
from pyctsim._grid import Grid
from pyctsim._sections import Section
from pyctsim.cli import _output, _summary
from pyctsim.cli._physics_flags import number_or_array, radiograph_job
from pyctsim.cli._sources import SAMPLE_FOLDER, STOCK, Source, load_lazily, open_source, samples
from pyctsim.formats import png, scans

_PICTURE_CELLS = 1000  # only one plane of them is computed


def project(options: Namespace) -> None:
    source = open_source(options.source, beam=options.beam, with_array=False)
    phantom = source.require_phantom()
    path = _output.choose(options, source, "-scan.npz")
    gantry = _gantry(options, source)
    job = _project.prepare(phantom, gantry, oversample=options.oversample)
    _write_scan(options, job, gantry, source, path)


def radiograph(options: Namespace) -> None:
    source = open_source(options.source, beam=options.beam, with_array=False)
    phantom = source.require_phantom()
    path = _output.choose(options, source, "-radiograph.npz")
    gantry = _gantry(options, source)
    job, seed = radiograph_job(phantom, gantry, options)
    if seed is not None:
        _say(options, "seed", str(seed))
    # Readings are not the phantom's line integrals, so no header may present them as that.
    _write_scan(options, job, gantry, Source(source.name), path)


def reconstruct(options: Namespace) -> None:
    source = open_source(options.source, beam=options.beam)
    if isinstance(source.geometry, Grid):
        raise ValueError(f"{source.name} is an image already, not a scan")
    path = _output.choose(options, source, "-image.npz")
    gantry = _gantry(options, source)
    grid = _grid(options, _reconstruct.default_grid(gantry))
    if source.array is not None:
        _write_image(options, _line_integrals(options, source, gantry), gantry, grid, source, path)
        return
    if options.counts or options.air is not None:
        raise ValueError(f"--counts and --air are for a radiograph, and {source.name} is a phantom")
    job = _project.prepare(source.require_phantom(), gantry)
    with tempfile.TemporaryDirectory(prefix="pyctsim-", dir=path.parent) as folder:
        scratch = Path(folder, "scan.npy")
        with scans.create(scratch, job.shape, np.float32, gantry) as out:
            _blocks.run(job, out=out, **_pace(options))
        _write_image(options, load_lazily(scratch)[0], gantry, grid, source, path)


def rasterize(options: Namespace) -> None:
    source = open_source(options.source, with_array=False)
    phantom = source.require_phantom()
    path = _output.choose(options, source, "-truth.npz")
    like = open_source(options.like).geometry if options.like else _covering.covering_grid(phantom)
    if like is None:
        raise ValueError(f"{options.like} has no grid to take")
    grid = _grid(options, like if isinstance(like, Grid) else _reconstruct.default_grid(like))
    shape = (*grid.shape, phantom.components) if phantom.components else grid.shape
    with (
        _output.array_file(path, grid, source.name) as file,
        scans.create(file, shape, options.dtype, grid, phantom=phantom) as out,
    ):
        _rasterize.rasterize(
            phantom, grid, oversample=options.oversample, out=out, **_pace(options)
        )
    _say_written(options, path, shape, options.dtype)


def show(options: Namespace) -> None:
    source = open_source(options.source, beam=options.beam)
    path = _output.choose(options, source, _output.PICTURE, (_output.PICTURE,))
    plane, line = _plane(options, source), None
    truth = None if source.array is None else source.phantom
    if options.truth is not None:
        truth = open_source(options.truth, with_array=False).require_phantom()
    if options.profile:
        line = plane.at(*options.profile)
    elif options.profile is not None or options.truth is not None:
        line = plane.middle()
    png.draw(path, plane, title=source.name, window=options.window, line=line, truth=truth)
    _say(options, "wrote", f"{path} ({plane.place})" if plane.place else str(path))


def describe(options: Namespace) -> None:
    if options.source is None:
        print("Stock phantoms:")
        for name, (_, words) in STOCK.items():
            print(f"  {name:<25}{words}")
        print(f"Samples, in {SAMPLE_FOLDER}:")
        for name in samples():
            print(f"  {name:<25}{_summary.of_phantom(open_source(name).require_phantom())}")
        return
    source = open_source(options.source, beam=options.beam)
    if source.path is not None:
        _say(options, "file", str(source.path))
    if source.phantom is not None:
        _say(options, "phantom", _summary.of_phantom(source.phantom))
    if source.phantom:
        _say(options, "bounds", _summary.of_bounds(source.phantom))
    if isinstance(source.geometry, Grid):
        _say(options, "grid", _summary.of_grid(source.geometry))
    elif source.geometry is not None or source.phantom:
        _gantry(options, source)
    if source.array is not None:
        _say(options, "array", _summary.of_array(source.array.shape, source.array.dtype))


def _say(options: Namespace, topic: str, words: str) -> None:
    if not getattr(options, "quiet", False):
        print(f"{topic + ':':<9}{words}", flush=True)


def _say_written(options: Namespace, path: Path, shape: tuple[int, ...], dtype: Any) -> None:
    contents = "" if _output.is_picture(path) else f" ({_summary.of_array(shape, dtype)})"
    _say(options, "wrote", f"{path}{contents}")


def _pace(options: Namespace) -> dict[str, Any]:
    return {"threads": options.threads, "progress": not options.quiet}


def _gantry(options: Namespace, source: Source) -> Gantry:
    """Settle the scan and say it. Flags come first, then --like, then the source's own scan."""
    names = (field.name for field in fields(_covering.ScanChoices))
    choices = _covering.ScanChoices(**{name: getattr(options, name) for name in names})
    known = source.geometry
    if options.like is not None:
        known = open_source(options.like, beam=options.beam, with_array=False).geometry
        if not isinstance(known, Gantry):
            raise ValueError(f"{options.like} has no scan to take")
    if isinstance(known, Gantry):
        gantry = _covering.amended_gantry(known, choices)
    elif source.phantom is not None:
        gantry = _covering.covering_gantry(source.phantom, choices)
    elif source.array is None or choices.spacing is None:
        raise ValueError(
            f"{source.name} does not hold its scan: give --like, or --spacing at least"
        )
    else:
        gantry = _covering.gantry_of_array(source.array.shape, choices)
    _say(options, "scan", _summary.of_gantry(gantry))
    return gantry


def _grid(options: Namespace, default: Grid) -> Grid:
    center = options.center and tuple(options.center)
    try:
        grid = _covering.amended_grid(default, options.size, options.pixel, center)
    except ValueError as error:
        raise ValueError(f"check --size, --pixel and --center: the grid's {error}") from None
    _say(options, "grid", _summary.of_grid(grid))
    return grid


def _plane(options: Namespace, source: Source) -> Section:
    if source.array is None:
        grid = _grid(options, _covering.covering_grid(source.require_phantom(), _PICTURE_CELLS))
        return Section.whole(source.phantom, grid).plane(options.slice)
    if options.size or options.pixel is not None or options.center:
        raise ValueError(
            f"--size, --pixel and --center are for a phantom; {source.name} is an array"
        )
    return Section.whole(source.array, source.geometry).plane(options.slice)


def _line_integrals(options: Namespace, source: Source, gantry: Gantry) -> Any:
    array = source.array
    if array.shape[: len(gantry.shape)] != gantry.shape:
        raise ValueError(f"{source.name} has the shape {array.shape}, but the scan {gantry.shape}")
    if options.air is not None:
        return _counts.LogArray(array, number_or_array(options.air))
    if options.counts:
        air = _counts.air_reading(array, gantry)
        _say(options, "air", ", ".join(f"{value:.6g}" for value in air.flat) + " at the edges")
        return _counts.LogArray(array, air)
    if _counts.looks_like_readings(array, gantry):
        warnings.warn(f"{source.name} looks like a radiograph; if so, add --counts", stacklevel=1)
    return array


def _write_scan(
    options: Namespace, job: _blocks.Job, gantry: Gantry, source: Source, path: Path
) -> None:
    with _output.array_file(path, gantry, source.name) as file:
        if options.scheduler is None:
            with scans.create(
                file, job.shape, options.dtype, gantry, phantom=source.phantom
            ) as out:
                _blocks.run(job, out=out, **_pace(options))
        else:
            from pyctsim.formats.cluster import write_from_cluster

            write_from_cluster(
                job,
                file,
                gantry,
                scheduler=options.scheduler,
                dtype=options.dtype,
                progress=not options.quiet,
                phantom=source.phantom,
            )
    _say_written(options, path, job.shape, options.dtype)


def _write_image(
    options: Namespace, projections: Any, gantry: Gantry, grid: Grid, source: Source, path: Path
) -> None:
    shape = (*grid.shape, *projections.shape[len(gantry.shape) :])
    with (
        _output.array_file(path, grid, source.name) as file,
        scans.create(file, shape, np.float32, grid, phantom=source.phantom) as out,
    ):
        _reconstruct.reconstruct(
            projections,
            gantry,
            grid,
            filter=options.filter,
            cutoff=options.cutoff,
            out=out,
            **_pace(options),
        )
    _say_written(options, path, shape, np.float32)
