"""Ellipses and ellipsoids in NumPy, as fast as we could write it without skipping rays.

In the unit ball's frame a ray has direction d and moment m, both linear in the column, and its
chord is 2 sqrt(d.d - m.m) / d.d times its length. The two quadratics are matrix products, the
blocks fit in the cache, the rest is in place, and two threads share the blocks.
"""

from __future__ import annotations

from concurrent.futures import ThreadPoolExecutor
from typing import Any

import numpy as np
from measure import THREADS, Array
from workloads import Workload, frame_of, reference

import pyctsim as ct
from peers import Projection

BLOCK = 1 << 16  # values
MOST_SHAPES = 100


def squared(constant: Array, slope: Array) -> Array:
    """The coefficients of |constant + slope * u|^2 in 1, u and u^2."""
    products = constant * constant, 2 * constant * slope, slope * slope
    return np.stack([product.sum(-1) for product in products], axis=-1)


def project(phantom: ct.Phantom, gantry: ct.Gantry, dtype: Any) -> Array:
    rows, columns = gantry.shape[1:] if len(gantry.shape) == 3 else (1, gantry.shape[1])
    first, middle, column_step, row_step = np.split(np.repeat(gantry.vectors, rows, 0), 4, axis=1)
    middle = middle + row_step * np.tile(np.arange(rows) - (rows - 1) / 2, len(gantry))[:, None]
    powers = ((np.arange(columns) - (columns - 1) / 2) ** np.arange(3)[:, None]).astype(dtype)
    terms = []
    for shape in phantom:
        center, axes = frame_of(shape)
        to_ball = axes * reference.inverse_sizes(shape).astype(float)
        step = column_step @ to_ball
        if gantry.is_parallel:
            direction = first @ to_ball
            speed2 = squared(direction, 0 * step)
            origin = (middle - center) @ to_ball
            moment2 = squared(np.cross(origin, direction), np.cross(step, direction))
            under_root = (speed2 - moment2) * (2 * shape.density / speed2[:, :1]) ** 2
        else:
            origin, direction = (first - center) @ to_ball, (middle - first) @ to_ball
            speed2 = squared(direction, step)
            moment2 = squared(np.cross(origin, direction), np.cross(origin, step))
            under_root = (speed2 - moment2) * (2 * shape.density) ** 2
        accumulate = np.add if shape.density > 0 else np.subtract
        terms.append((under_root.astype(dtype), speed2.astype(dtype), accumulate))
    length2 = squared(middle - first, column_step).astype(dtype)
    out = np.empty((len(middle), columns), np.float32)

    def fill(lines: slice) -> None:
        total, chord, divisor = np.zeros((3, *out[lines].shape), dtype)
        zeros = np.zeros(columns, dtype)  # np.maximum is quicker with an array than a scalar
        for under_root, speed2, accumulate in terms:
            np.matmul(under_root[lines], powers, out=chord)
            np.sqrt(np.maximum(chord, zeros, out=chord), out=chord)
            if not gantry.is_parallel:
                chord /= np.matmul(speed2[lines], powers, out=divisor)
            accumulate(total, chord, out=total)
        if not gantry.is_parallel:
            total *= np.sqrt(length2[lines] @ powers)
        out[lines] = total

    height = max(BLOCK // columns, 1)
    with ThreadPoolExecutor(THREADS) as pool:
        list(pool.map(fill, [slice(top, top + height) for top in range(0, len(out), height)]))
    return out.reshape(gantry.shape)


def projection(workload: Workload, dtype: Any) -> Projection | None:
    phantom = workload.phantom
    if len(phantom) > MOST_SHAPES:
        return None
    gantry = workload.gantry(views=workload.affordable_views(5e7))
    return Projection(lambda: project(phantom, gantry, dtype), np.asarray, phantom, gantry)
