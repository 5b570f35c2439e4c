import numpy as np
import pytest

import pyctsim as ct
from pyctsim import phantoms


def value_at(phantom, x, y, z=0.0):
    return ct.rasterize(phantom, ct.Grid((1, 1), center=(x, y, z)), dtype=np.float64).item()


@pytest.mark.parametrize(
    ("point", "original", "modified"),
    [
        ((0, 0.9), 2, 1),
        ((0, -0.4), 1.02, 0.2),
        ((0, 0.35), 1.03, 0.3),
        ((0.3, 0.25), 1.0, 0),  # the top of the right ventricle leans outwards
        ((-0.33, 0.35), 1.0, 0),
        ((-0.08, -0.605), 1.03, 0.3),
        ((0.8, 0), 0, 0),
    ],
)
def test_head_levels(point, original, modified):
    assert value_at(phantoms.shepp_logan(), *point) == pytest.approx(original, abs=1e-12)
    assert value_at(phantoms.shepp_logan(modified=True), *point) == pytest.approx(
        modified, abs=1e-12
    )


@pytest.mark.parametrize(
    ("point", "original", "modified"),
    [
        ((0, 0, 0.89), 2, 1),
        ((0, -0.4, 0), 1.02, 0.2),
        ((0, 0.35, -0.25), 1.04, 0.4),
        ((0.3, 0.25, -0.25), 1.0, 0),
        ((0, 0.1, 0.625), 1.0, 0),
    ],
)
def test_3d_head_levels(point, original, modified):
    for flag, level in ((False, original), (True, modified)):
        head = phantoms.shepp_logan_3d(modified=flag)
        assert value_at(head, *point) == pytest.approx(level, abs=1e-12)


def test_bars_have_the_stated_frequencies():
    phantom = phantoms.resolution_contrast()
    for y, frequencies in ((0.5, (10, 15, 20, 25)), (0.18, (30, 40, 50, 60))):
        grid = ct.Grid((1, 20_000), 1e-4, center=(0, y))
        bars = ct.rasterize(phantom, grid)[0] == 2
        edges = np.flatnonzero(np.diff(bars)).reshape(4, 8) * 1e-4
        widths = np.repeat(0.5 / np.array(frequencies)[:, None], 7, axis=1)
        np.testing.assert_allclose(np.diff(edges), widths, atol=1.01e-4)


def test_contrast_discs_have_the_stated_levels():
    phantom = phantoms.resolution_contrast()
    levels = [value_at(phantom, 0.5, y) for y in (-0.1, -0.3, -0.5, -0.7, -0.8)]
    assert levels == pytest.approx([1.05, 1.02, 1.01, 1.005, 1])


@pytest.mark.parametrize("discs", [1, 2, 7])
def test_defrise_discs_and_gaps_are_equally_thick(discs):
    phantom = phantoms.defrise(discs)
    layers = 2 * discs - 1
    column = ct.rasterize(phantom, ct.Grid((layers, 1, 1), 1.4 / layers)).ravel()
    assert column.tolist() == ([1, 0] * discs)[:-1]
    assert ct.integrate(phantom, (0.6, 0, 0), (0, 0, 1)) == pytest.approx(1.4 * discs / layers)


@pytest.mark.parametrize("make", [phantoms.random_ellipses, phantoms.random_ellipsoids])
def test_random_phantoms_follow_the_seed_and_fit_the_unit_ball(make):
    assert make(seed=3) == make(seed=np.random.default_rng(3)) != make(seed=4)
    assert make() != make()
    phantom = make(500, seed=0)
    assert len(phantom) == 500
    for shape in phantom:
        assert np.linalg.norm(shape.center) + max(shape.semi_axes) <= 1
        assert min(shape.semi_axes) >= 0.03
        assert 0.1 <= shape.density <= 1


def test_random_ellipsoids_favour_no_direction():
    rotations = np.array([shape.rotation for shape in phantoms.random_ellipsoids(2000, seed=1)])
    # Each entry of a uniform rotation is uniform in [-1, 1]. The limits are four standard errors.
    np.testing.assert_allclose(rotations.mean(0), 0, atol=0.052)
    np.testing.assert_allclose((rotations**2).mean(0), 1 / 3, atol=0.027)


@pytest.mark.parametrize(
    ("call", "error", "name"),
    [
        (lambda: phantoms.random_ellipses(0), ValueError, "count"),
        (lambda: phantoms.random_ellipsoids(10**12), ValueError, "count.*limit"),
        (lambda: phantoms.random_ellipses(seed=-1), ValueError, "seed"),
        (lambda: phantoms.random_ellipses(seed="a"), TypeError, "seed"),
        (lambda: phantoms.defrise(2.5), TypeError, "discs"),
        (lambda: phantoms.shepp_logan(modified="no"), TypeError, "modified"),
    ],
)
def test_bad_arguments_are_named(call, error, name):
    with pytest.raises(error, match=name):
        call()
