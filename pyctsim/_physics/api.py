"""The public call, and the checks that turn its options into a job."""

from __future__ import annotations

import os
from collections.abc import Sequence
from itertools import product
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, DTypeLike

from pyctsim import _blocks, _checks
from pyctsim._gantry import Gantry
from pyctsim._phantom import Phantom
from pyctsim._physics.detector import Detector, as_detector, check_photons, response
from pyctsim._physics.job import Beam, RadiographJob, Samples, mix_seed
from pyctsim._physics.material import CM_PER_UNIT, MaterialsLike, as_materials
from pyctsim._physics.spectrum import SpectrumLike, as_spectrum
from pyctsim._project import cell_samples, check_scan

_MAX_FOCAL_SAMPLES = 64
_MAX_SUB_RAYS = 1 << 20


def radiograph(
    phantom: Phantom,
    gantry: Gantry,
    *,
    photons: ArrayLike = 1.0,
    spectrum: SpectrumLike | None = None,
    materials: MaterialsLike | None = None,
    unit: str = "cm",
    detector: Detector | str | None = None,
    noise: bool = False,
    seed: int | Sequence[int] | None = None,
    oversample: int = 1,
    focal_spot: float | Sequence[float] = 0.0,
    focal_samples: int = 5,
    dtype: DTypeLike | None = None,
    out: Any = None,
    threads: int | None = None,
    progress: bool = False,
) -> Any:
    """Return what a detector measures; in the plain case, ``photons * exp(-line integral)``.

    Parameters
    ----------
    phantom : Phantom
    gantry : Gantry
    photons : float or array_like
        The mean number of photons that reach a cell through air. An array that broadcasts to
        ``gantry.shape`` gives a bowtie filter, a flat field or a modulated tube current.
    spectrum : Spectrum, float, (energies, weights) or path, optional
        A number is a single energy in keV. Goes with `materials`.
    materials : sequence, optional
        One entry per density component, whose value is then the fraction of that material. An
        entry is a `Material`, a name, ``(formula, density)`` or ``(energies, attenuation)``.
    unit : {"cm", "mm", "m", "um"}
        The phantom's unit of length. It matters only with `materials`.
    detector : Detector or {"counting", "integrating"}, optional
        By default photons are counted, in one bin, with no electronic noise.
    noise : bool
        Draw the photons at random, and add the detector's electronic noise.
    seed : int or sequence of int, optional
        Makes the noise repeatable, on any number of threads and however the work is split.
    oversample : int
        Average the intensity over this many points along each side of a cell.
    focal_spot : float or (float, float)
        The full size of an evenly bright, rectangular focal spot, parallel to the detector. A
        pair is in the order (row, column), like the gantry's spacing.
    focal_samples : int
        The number of points along each side of the focal spot.
    dtype, out, threads, progress
        As for `project`.

    Returns
    -------
    ndarray
        Photons, or keV for an integrating detector, of shape ``gantry.shape``. A last axis holds
        the detector's energy bins, or the components of vector densities that have no `materials`.

    See Also
    --------
    log_projections : The way back from readings to line integrals.
    """
    job = prepare(
        phantom,
        gantry,
        photons=photons,
        spectrum=spectrum,
        materials=materials,
        unit=unit,
        detector=detector,
        noise=noise,
        seed=seed,
        oversample=oversample,
        focal_spot=focal_spot,
        focal_samples=focal_samples,
    )
    return _blocks.run(job, dtype=dtype, out=out, threads=threads, progress=progress)


def prepare(
    phantom: Phantom,
    gantry: Gantry,
    *,
    photons: ArrayLike = 1.0,
    spectrum: SpectrumLike | None = None,
    materials: MaterialsLike | None = None,
    unit: str = "cm",
    detector: Detector | str | None = None,
    noise: bool = False,
    seed: int | Sequence[int] | None = None,
    oversample: int = 1,
    focal_spot: float | Sequence[float] = 0.0,
    focal_samples: int = 5,
) -> RadiographJob:
    """Check `radiograph`'s options and return a job that can be pickled, with its seed fixed."""
    check_scan(phantom, gantry)
    detector = as_detector(detector)
    beam = _beam(phantom, spectrum, materials, unit, detector)
    last_axis: tuple[int, ...] = ()
    if detector.bins is not None:
        last_axis = (len(detector.bins) - 1,)
    elif materials is None:
        last_axis = phantom._component_axis()

    in_cell = cell_samples(gantry, oversample)
    on_spot = _spot_samples(gantry, focal_spot, focal_samples)
    _checks.count(
        len(in_cell) * len(on_spot),
        "the number of rays a cell, from oversample and focal_samples,",
        _MAX_SUB_RAYS,
    )
    fixed_seed = _resolve_seed(seed)
    return RadiographJob(
        phantom,
        gantry,
        photons=check_photons(photons, gantry.shape),
        beam=beam,
        detector=detector,
        last_axis=last_axis,
        cell_samples=in_cell,
        spot_samples=on_spot,
        seed=fixed_seed if _checks.flag(noise, "noise") else None,
    )


def _beam(
    phantom: Phantom,
    spectrum: SpectrumLike | None,
    materials: MaterialsLike | None,
    unit: str,
    detector: Detector,
) -> Beam:
    if not isinstance(unit, str) or unit not in CM_PER_UNIT:
        raise ValueError(f"unit must be one of {', '.join(map(repr, CM_PER_UNIT))}, not {unit!r}")
    if spectrum is None:
        if materials is not None:
            raise ValueError("materials need a spectrum: a Spectrum, or one energy in keV")
        # The densities are the attenuation, and each component is a ray of its own.
        return Beam(np.ones(1), np.ones((1, 1)), response(detector, None))
    if materials is None:
        raise ValueError("a spectrum needs materials, one for each density component")

    spectrum, entries = as_spectrum(spectrum), as_materials(materials)
    components = phantom.components or 1
    if len(phantom) and len(entries) != components:
        raise ValueError(
            "materials needs one entry for each density component: "
            f"the phantom has {components}, but materials has {len(entries)}"
        )
    table = response(detector, spectrum)
    seen = table.any(axis=1)  # Other energies cost nothing, and need not be in the tables.
    kev = spectrum.energies[seen]
    per_cm = np.stack([material.attenuation(kev) for material in entries], axis=1)
    return Beam(kev, per_cm * CM_PER_UNIT[unit], table[seen])


def _spot_samples(gantry: Gantry, focal_spot: Any, focal_samples: int) -> Samples:
    """Return the tube's displacements: the middles of equal parts of the focal spot."""
    count = _checks.count(focal_samples, "focal_samples", _MAX_FOCAL_SAMPLES)
    if _checks.is_sequence(focal_spot):
        sizes = _checks.vector(focal_spot, "focal_spot", 2)
    else:
        width = _checks.number(focal_spot, "focal_spot")
        sizes = (width if len(gantry.shape) == 3 else 0.0, width)
    if min(sizes) < 0:
        raise ValueError(f"focal_spot must not be negative, not {focal_spot}")
    if any(sizes) and gantry.is_parallel:
        raise ValueError("focal_spot needs a divergent gantry: parallel rays have no tube")
    middles = [(index + 0.5) / count - 0.5 for index in range(count)]
    along_rows, along_columns = ([size * at for at in middles] if size else [0.0] for size in sizes)
    return list(product(along_rows, along_columns))


def _resolve_seed(seed: Any) -> int:
    if seed is None:
        return int.from_bytes(os.urandom(8))
    if _checks.is_sequence(seed):
        return mix_seed([_checks.count(part, "seed", minimum=0) for part in seed])
    return _checks.count(seed, "seed", minimum=0)
