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

_GREYS, _COLOURS = 52, 48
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
        vertical, horizontal = (
            (np.arange(count) - (count - 1) / 2) * pitch + offset
            for count, pitch, offset in zip(image.shape, where.spacing, where.offset, strict=True)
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
    canvas.draw()
    _with_palette(np.asarray(canvas.buffer_rgba())[..., :3]).save(path, optimize=True)
    print(f"wrote {path}")


def _with_palette(pixels: NDArray[np.uint8]) -> Image.Image:
    """Give greys an even scale of their own, so that none takes on the tint of a plotted line."""
    indices = np.rint(pixels[..., 0] / 255 * (_GREYS - 1)).astype(np.uint8)
    palette = np.linspace(0, 255, _GREYS).round().astype(int).repeat(3).tolist()
    coloured = np.ptp(pixels, axis=-1) > 0
    if coloured.any():
        strip = Image.fromarray(pixels[coloured][np.newaxis])
        strip = strip.quantize(_COLOURS, Image.Quantize.MAXCOVERAGE, dither=Image.Dither.NONE)
        indices[coloured] = _GREYS + np.asarray(strip)[0]
        palette += strip.getpalette()
    picture = Image.fromarray(indices)
    picture.putpalette(palette)
    return picture


def _edges(centres: NDArray[np.float64]) -> tuple[float, float]:
    half_step = (centres[1] - centres[0]) / 2
    return centres[0] - half_step, centres[-1] + half_step


def _command_line() -> argparse.Namespace:
    parser = argparse.ArgumentParser()
    parser.add_argument("folder", nargs="?", type=Path, default=Path(), help="where the PNG goes")
    parser.add_argument("--small", action="store_true", help="a quick run at low resolution")
    return parser.parse_args()
