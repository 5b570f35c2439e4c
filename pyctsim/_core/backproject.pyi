from typing import final

import numpy as np
from numpy.typing import NDArray

PARALLEL: int
FLAT: int
CURVED: int
ROW_PADDING: int

@final
class FilteredViews:
    def __init__(
        self,
        values: NDArray[np.float32],
        sines: NDArray[np.float32],
        cosines: NDArray[np.float32],
        *,
        beam: int,
        column_scale: float,
        column_origin: float,
        row_origin: float,
        radius: float,
        bottom: float,
        top: float,
    ) -> None: ...
    def add_to(
        self,
        voxels: NDArray[np.float32],
        z: NDArray[np.float32],
        y: NDArray[np.float32],
        x: NDArray[np.float32],
    ) -> int: ...
