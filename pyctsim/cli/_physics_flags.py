"""From the radiograph command's flags to the job that computes it."""

from __future__ import annotations

from argparse import ArgumentTypeError, Namespace
from pathlib import Path
from typing import Any

import numpy as np

from pyctsim._blocks import Job
from pyctsim._counts import Logarithm
from pyctsim._gantry import Gantry
from pyctsim._phantom import Phantom
from pyctsim._physics import Detector, Material, Spectrum, prepare
from pyctsim.cli._values import named_number
from pyctsim.formats import scans

_NEEDS = {
    "filtration": "kvp",
    "electronic_noise": "noise",
    "seed": "noise",
    "focal_samples": "focal_spot",
}


def radiograph_job(phantom: Phantom, gantry: Gantry, options: Namespace) -> tuple[Job, int | None]:
    """Return the job, and the seed of its noise."""
    for flag, needed in _NEEDS.items():
        if getattr(options, flag) is not None and not getattr(options, needed):
            raise ValueError(f"--{flag} has no effect without --{needed}".replace("_", "-"))
    spectrum = _spectrum(options)
    if (spectrum is None) != (options.material is None):
        raise ValueError("--material goes together with one of --energy, --spectrum and --kvp")
    photons = number_or_array(options.photons)
    if options.noise and np.max(photons) <= 1:
        raise ValueError("--noise needs a count of photons, such as --photons 1e5")
    detector = Detector(
        "integrating" if options.integrating else "counting",
        bins=options.bins,
        electronic_noise=options.electronic_noise or 0.0,
    )
    job = prepare(
        phantom,
        gantry,
        photons=photons,
        spectrum=spectrum,
        materials=options.material and [_material(word) for word in options.material],
        unit=options.unit,
        detector=detector,
        noise=options.noise,
        seed=options.seed,
        oversample=options.oversample,
        focal_spot=options.focal_spot,
        **({"focal_samples": options.focal_samples} if options.focal_samples else {}),
    )
    return Logarithm(job, gantry, photons, spectrum, detector) if options.log else job, job.seed


def number_or_array(value: float | str) -> Any:
    """Return the number, or the array in the file of that name."""
    return scans.load(value)[0] if isinstance(value, str) else value


def _spectrum(options: Namespace) -> Spectrum | None:
    if options.energy is not None:
        return Spectrum([options.energy], [1.0])
    if options.spectrum is not None:
        return Spectrum.from_file(options.spectrum)
    if options.kvp is not None:
        return Spectrum.from_tube(options.kvp, filters=options.filtration)
    return None


def _material(word: str) -> Material:
    if Path(word).is_file():
        return Material.from_file(word)
    if "=" not in word:
        return Material(word)
    try:
        return Material(*named_number(word))
    except ArgumentTypeError as error:
        raise ValueError(f"--material {word}: {error}") from None
