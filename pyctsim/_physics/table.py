"""Tables of a quantity against energy, from arrays or from two columns of text."""

from __future__ import annotations

import os
import re
from collections.abc import Callable
from typing import TypeVar

import numpy as np
from numpy.typing import ArrayLike

from pyctsim import _checks
from pyctsim._checks import FloatArray

Built = TypeVar("Built")

_COMMENT = re.compile(r"[#%!].*")
_QUOTED_OR_BARE_NUMBER = re.compile(r"""["']?[-+]?(\.?\d|nan\b|inf\b)""", re.IGNORECASE)
_DECIMAL_COMMA = re.compile(r"\d,\d")


def check_energies(energies: ArrayLike) -> FloatArray:
    """Return photon energies as an array of positive numbers."""
    checked = _checks.real_array(energies, "energies")
    if (checked <= 0).any():
        raise ValueError(f"energies must be above 0 keV, not {checked.min():g}")
    return checked


def check_table(energies: ArrayLike, values: ArrayLike, name: str) -> tuple[FloatArray, FloatArray]:
    """Return copies of both columns, sorted by energy; equal energies keep their order."""
    first = np.atleast_1d(check_energies(energies))
    second = np.atleast_1d(_checks.real_array(values, name))
    if first.ndim != 1 or first.shape != second.shape or first.size == 0:
        raise ValueError(
            f"energies and {name} must be sequences of one length, at least 1, "
            f"not of shapes {first.shape} and {second.shape}"
        )
    if (second < 0).any():
        worst = second.argmin()
        raise ValueError(
            f"{name} must not be negative, found {second[worst]:g} at {first[worst]:g} keV"
        )
    if first[0] > first[-1]:  # A falling table lists the upper side of an edge first.
        first, second = first[::-1], second[::-1]
    order = np.argsort(first, kind="stable")
    return first[order], second[order]


def read_table(
    path: str | os.PathLike[str], name: str, build: Callable[[FloatArray, FloatArray], Built]
) -> Built:
    """Return ``build(energies, values)`` for a text file, naming the file in every error."""
    # Imported late because the formats package depends on this one.
    from pyctsim.formats.text import FormatError, parse_numbers, read_text

    rows: list[list[float]] = []
    for line, text in enumerate(read_text(path).split("\n"), start=1):
        text = _COMMENT.sub("", text).strip()
        if not text.strip(",; \t\"'"):
            continue
        if not rows and not _QUOTED_OR_BARE_NUMBER.match(text):
            continue  # a title or the columns' names
        if ";" in text and _DECIMAL_COMMA.search(text):
            raise FormatError(path, line, f"{text!r} has a decimal comma; write a point")
        row = parse_numbers(re.sub("[;\"']", " ", text).strip(", \t"), path, line)
        if len(row) != 2:
            raise FormatError(
                path, line, f"expected 2 numbers (keV and {name}), found {len(row)}"
            )
        try:
            check_table(row[0], row[1], name)
        except ValueError as error:
            raise FormatError(path, line, str(error)) from None
        rows.append(row)
    if not rows:
        raise FormatError(path, None, f"no rows of two numbers (keV and {name})")
    energies, values = np.array(rows).T
    try:
        return build(energies, values)
    except ValueError as error:
        raise FormatError(path, None, str(error)) from None
