"""Read a memory map without keeping its pages, which would count as the process's memory."""

from __future__ import annotations

import mmap
from typing import Any

import numpy as np
from numpy.typing import NDArray

_SPAN_BYTES = 16 * 2**20  # of the file, touched between two releases


class _Released:
    """A read-only map that takes integers and slices, and returns copies."""

    def __init__(self, array: NDArray[Any], pages: mmap.mmap) -> None:
        self.shape, self.dtype = array.shape, array.dtype
        self._array, self._pages = array, pages

    def __getitem__(self, key: Any) -> NDArray[Any]:
        part = np.asarray(self._array[key])
        copy = np.empty(part.shape, self.dtype)
        step = max(1, _SPAN_BYTES // max(1, abs(part.strides[0])))
        for start in range(0, len(part), step):
            copy[start : start + step] = part[start : start + step]
            self._pages.madvise(mmap.MADV_DONTNEED)
        return copy


def releasing_pages(array: Any) -> Any:
    """Wrap a large read-only memory map, where the system allows it. Return anything else as is."""
    owner = array
    while isinstance(owner, np.ndarray):
        owner = owner.base
    if isinstance(owner, mmap.mmap) and hasattr(mmap, "MADV_DONTNEED") and len(owner) > _SPAN_BYTES:
        return _Released(array, owner)
    return array
