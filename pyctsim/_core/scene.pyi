from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pyctsim._core.model import Gantry, Line, Shape

_Triple = tuple[float, float, float]

def chord(shape: Shape, line: Line) -> float: ...

class Scene:
    def __init__(self, shapes: tuple[Shape, ...], components: int, replace: bool) -> None: ...
    def survey(self) -> tuple[_Triple, _Triple, float, float, int]: ...
    def trace(
        self, gantry: Gantry, views: slice, rows: slice, block: NDArray[Any], shift: Sequence[float]
    ) -> None: ...
    def integrate(
        self,
        points: NDArray[np.float64],
        directions: NDArray[np.float64],
        out: NDArray[np.float64],
    ) -> None: ...
    def rasterize(
        self,
        counts: Sequence[int],
        samples: Sequence[int],
        center: Sequence[float],
        spacing: Sequence[float],
        slices: slice,
        rows: slice,
        block: NDArray[Any],
    ) -> None: ...
