"""What the example scripts share: their command line, their look and their PNG files.

Every script runs as ``python examples/NAME.py [OUTPUT_FOLDER] [--small]`` and writes NAME.png.
"""

from __future__ import annotations

import argparse
from importlib.resources import files
from pathlib import Path
from typing import Any, TypeVar

import numpy as np
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from numpy.typing import NDArray
from PIL import Image

import pyctsim as ct

BLUE, ORANGE, BLACK = "#1f6fb4", "#e06c00", "#000000"
SAMPLES = Path(str(files("pyctsim"))) / "samples"

_Size = TypeVar("_Size")


def size(full: _Size, small: _Size) -> _Size:
    """Return `small` if the script was given --small, else `full`."""
    return small if _command_line().small else full


def panels(rows: int, columns: int, *, height: float = 3.0) -> tuple[Figure, list[Axes]]:
    """Return a figure and its axes, row by row. `height` is that of one row, in inches."""
    figure = Figure(figsize=(3.6 * columns, height * rows), dpi=size(85, 30), layout="constrained")
    return figure, list(figure.subplots(rows, columns, squeeze=False).flat)


def show(
    axes: Axes,
    image: NDArray[Any],
    where: ct.Grid | ct.Gantry,
    title: str,
    window: tuple[float, float] | None = None,
) -> None:
    """Draw an image on its grid, or a sinogram or one view of an area detector on its gantry."""
    labels = "x", "y"
    if isinstance(where, ct.Grid):
        vertical, horizontal = where.coordinates[-2:]
    else:
        assert where.spacing is not None
        assert where.angles is not None
        vertical, horizontal = (
            (np.arange(count) - (count - 1) / 2) * pitch
            for count, pitch in zip(image.shape, where.spacing, strict=True)
        )
        labels = "u", "v"
        if len(where.shape) == 2:
            vertical, labels = where.angles, ("u", "angle")
    low, high = window or (None, None)
    picture = axes.imshow(
        image,
        cmap="gray",
        vmin=low,
        vmax=high,
        origin="lower",
        extent=(*_edges(horizontal), *_edges(vertical)),
        aspect="auto" if "angle" in labels else "equal",
    )
    axes.set(xlabel=labels[0], ylabel=labels[1])
    axes.set_title(title, fontsize=11)
    axes.figure.colorbar(picture, cax=axes.inset_axes((1.03, 0, 0.04, 1)))


def save(figure: Figure, script: str) -> None:
    """Write the figure as a small PNG named after `script` (pass ``__file__``)."""
    path = _command_line().folder / Path(script).with_suffix(".png").name
    path.parent.mkdir(parents=True, exist_ok=True)
    canvas = FigureCanvasAgg(figure)
    canvas.draw()  # type: ignore[no-untyped-call]
    pixels = Image.fromarray(np.asarray(canvas.buffer_rgba())).convert("RGB")  # type: ignore[no-untyped-call]
    palette = pixels.quantize(64, Image.Quantize.MAXCOVERAGE, dither=Image.Dither.NONE)
    palette.save(path, optimize=True)
    print(f"wrote {path}")


def _edges(centres: NDArray[np.float64]) -> tuple[float, float]:
    half_step = (centres[1] - centres[0]) / 2
    return centres[0] - half_step, centres[-1] + half_step


def _command_line() -> argparse.Namespace:
    parser = argparse.ArgumentParser()
    parser.add_argument("folder", nargs="?", type=Path, default=Path(), help="where the PNG goes")
    parser.add_argument("--small", action="store_true", help="a quick run at low resolution")
    return parser.parse_args()
