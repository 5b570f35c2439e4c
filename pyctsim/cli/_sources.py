"""What a word on the command line names: a file, a stock phantom or a shipped sample."""

from __future__ import annotations

import difflib
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

from pyctsim import phantoms
from pyctsim._covering import tube_is_inside
from pyctsim._gantry import Gantry
from pyctsim._grid import Grid
from pyctsim._mapped import releasing_pages
from pyctsim._phantom import Phantom
from pyctsim.formats import scans, sct
from pyctsim.formats.detect import read_phantom
from pyctsim.formats.sct_geometry import read_gantry_keys, stated_parallel
from pyctsim.formats.sct_keys import Keys
from pyctsim.formats.sct_phantom import has_phantom, read_phantom_keys
from pyctsim.formats.sct_scan import pair_of
from pyctsim.formats.text import read_text

STOCK: dict[str, tuple[Callable[[], Phantom], str]] = {
    "shepp-logan": (phantoms.shepp_logan, "the head of 1974: 1.02 inside the skull"),
    "shepp-logan-modified": (partial(phantoms.shepp_logan, modified=True), "with Toft's contrast"),
    "shepp-logan-3d": (phantoms.shepp_logan_3d, "the head in 3D: most features lie at z = -0.25"),
    "shepp-logan-3d-modified": (
        partial(phantoms.shepp_logan_3d, modified=True),
        "with Toft's contrast",
    ),
    "resolution-contrast": (phantoms.resolution_contrast, "bar patterns and faint discs"),
    "defrise": (phantoms.defrise, "a stack of discs that shows cone-beam artefacts"),
    "random-ellipses": (partial(phantoms.random_ellipses, seed=0), "20 ellipses, seed 0"),
    "random-ellipsoids": (partial(phantoms.random_ellipsoids, seed=0), "20 ellipsoids, seed 0"),
}
SAMPLE_FOLDER = Path(__file__).parents[1] / "samples"


@dataclass(frozen=True)
class Source:
    """An input. A spec has a phantom and a geometry; a .sct header may have all three parts."""

    name: str
    path: Path | None = None
    phantom: Phantom | None = None
    geometry: Gantry | Grid | None = None
    array: Any = None

    @property
    def stem(self) -> str:
        return Path(self.name).stem

    def require_phantom(self) -> Phantom:
        if self.phantom is None:
            raise ValueError(f"{self.name} holds an array, not a phantom's shapes")
        return self.phantom


def samples() -> dict[str, Path]:
    return {_plain(path.stem): path for path in sorted(SAMPLE_FOLDER.iterdir()) if path.is_file()}


def open_source(name: str, *, beam: str | None = None, with_array: bool = True) -> Source:
    """Open a file, or else what is built in under that name.

    `beam` settles the rays of a .sct file that does not state them. Without `with_array`, a .sct
    header is read as a spec, whatever has become of its .sdt file.
    """
    path = Path(name)
    if not path.exists() or (path.is_dir() and not path.suffix):
        if _plain(name) in STOCK:
            return Source(name, phantom=STOCK[_plain(name)][0]())
        path = samples().get(_plain(name), path)
    if not path.exists():
        raise FileNotFoundError(f"{name}: no such file or built-in phantom; {_suggestion(name)}")

    extension = path.suffix.lower()
    if extension == ".sdt":
        return _open_text(name, pair_of(path)[0], beam, with_array)
    if extension != ".sct" and extension in scans.EXTENSIONS:
        array, geometry = load_lazily(path)
        return Source(name, path, geometry=geometry, array=array)
    return _open_text(name, path, beam, with_array)


def load_lazily(path: Path, parallel: bool | None = None) -> tuple[Any, Any]:
    """Return a file's array, of which only the part in use takes memory, and its geometry."""
    array, geometry = scans.load(path, mmap=True, parallel=parallel)
    return releasing_pages(array), geometry


def _open_text(name: str, path: Path, beam: str | None, with_array: bool) -> Source:
    text = read_text(path)
    if not sct.recognises(text):
        return Source(name, path, read_phantom(path))
    keys = Keys(text, path)
    keys.check_version()
    is_open = stated_parallel(keys) is None
    phantom = read_phantom_keys(keys) if has_phantom(keys) else None
    if "nx" in keys and (with_array or "grid_shape" in keys):
        if is_open and beam is None:
            raise ValueError(
                f"{path} does not say if CTsim ran with -p: add --beam parallel or fan"
            )
        parallel = beam == "parallel" if is_open else None
        array, geometry = load_lazily(path, parallel)
        return Source(name, path, phantom, geometry, array)
    keys.warn_of_unknown()
    if not sct.has_scan(text):
        return Source(name, path, phantom)
    gantry = read_gantry_keys(keys, bool(stated_parallel(keys)) or (is_open and beam == "parallel"))
    if is_open and beam is None and phantom is not None and tube_is_inside(phantom, gantry):
        gantry = read_gantry_keys(keys, True)  # the distances are idle, as in the sample spec
    return Source(name, path, phantom, gantry)


def _plain(name: str) -> str:
    return name.lower().replace("_", "-")


def _suggestion(name: str) -> str:
    close = difflib.get_close_matches(_plain(name), [*STOCK, *samples()], n=1, cutoff=0.7)
    return f"did you mean {close[0]}?" if close else "'pyctsim describe' lists what is built in"
