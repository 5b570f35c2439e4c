"""Where a command's result goes: an array file or a picture, and never one of its inputs."""

from __future__ import annotations

import tempfile
from argparse import Namespace
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from pyctsim._gantry import Gantry
from pyctsim._grid import Grid
from pyctsim._sections import Section
from pyctsim.cli._sources import Source, load_lazily
from pyctsim.formats import png, scans
from pyctsim.formats.sct_scan import pair_of

PICTURE = ".png"
_FLAGS_THAT_READ = ("like", "truth", "air", "photons", "spectrum")


def choose(
    options: Namespace,
    source: Source,
    default_ending: str,
    extensions: tuple[str, ...] = (*scans.EXTENSIONS, PICTURE),
) -> Path:
    """Return the output's path, having checked before any work that it may be written."""
    path: Path = options.output or Path(source.stem + default_ending)
    if path.suffix.lower() not in extensions:
        raise ValueError(f"{path}: the output's name must end in {', '.join(extensions)}")
    if not path.parent.is_dir():
        raise FileNotFoundError(f"{path.parent}: no such folder")
    if is_picture(path):
        png.require_matplotlib()
    words = [getattr(options, flag, None) for flag in _FLAGS_THAT_READ]
    for word in (source.path, *words, *(getattr(options, "material", None) or ())):
        if isinstance(word, (str, Path)) and _would_replace(path, Path(word)):
            raise ValueError(f"writing {path} would overwrite the input {word}; change -o")
    return path


def is_picture(path: Path) -> bool:
    return path.suffix.lower() == PICTURE


@contextmanager
def array_file(path: Path, geometry: Gantry | Grid, title: str) -> Iterator[Path]:
    """Yield where to write the array: `path`, or a scratch file that then becomes its picture."""
    if not is_picture(path):
        yield path
        return
    # Beside the output, since the system's temporary folder may live in memory.
    with tempfile.TemporaryDirectory(prefix="pyctsim-", dir=path.parent) as folder:
        scratch = Path(folder, "scratch.npy")
        yield scratch
        plane = Section.whole(load_lazily(scratch)[0], geometry).plane(None)
        png.draw(path, plane, title=title)
        del plane  # Windows cannot delete a file that is mapped


def _would_replace(output: Path, source: Path) -> bool:
    """Tell whether the output is the source, by any name, or a folder that holds it."""
    written = [path for path in _files_of(output) if path.exists()]
    read = [path.resolve() for path in _files_of(source) if path.exists()]
    return any(
        new.samefile(old) for new in written for path in read for old in (path, *path.parents)
    )


def _files_of(path: Path) -> tuple[Path, ...]:
    return pair_of(path) if path.suffix.lower() in (".sct", ".sdt") else (path,)
