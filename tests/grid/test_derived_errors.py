"""The fill, and the errors that realisations give to derived maps."""

import tracemalloc

import numpy as np
import pytest
from scipy import sparse
from scipy.sparse.linalg import spsolve

from geomagkrig.grid.derived import derive
from geomagkrig.grid.filters import PLAIN, upward
from geomagkrig.grid.spectrum import Fill

STEPS = np.diag([10.0, 10.0])


def ground(seed, size, depth=60):
    """Random sources at one depth: the field, and its continuation by 100 m."""
    k = 2 * np.pi * np.hypot(np.fft.fftfreq(size, 10)[:, None], np.fft.rfftfreq(size, 10))
    waves = np.fft.rfft2(np.random.default_rng(seed).normal(size=(size, size))) * 1e4 * k
    return [np.fft.irfft2(waves * np.exp(-k * (depth + up))) for up in (0, 100)]


def test_a_hole_is_filled_as_by_a_direct_solve():
    values = ground(0, 40)[0].astype(np.float32)
    hole = np.hypot(*np.indices(values.shape) - 20.0) < 5
    second = sparse.diags([1.0, -2, 1], [-1, 0, 1], (40, 40))
    laplacian = sparse.kronsum(second, second)
    rows = (laplacian @ laplacian - 0.05 * laplacian).tocsr()[hole.ravel()]
    exact = spsolve(rows[:, hole.ravel()], -rows @ (values * ~hole).ravel())
    filled = Fill(~hole, 0.05)(values * ~hole)
    np.testing.assert_array_equal(filled[~hole], values[~hole])
    assert abs(filled[hole] - exact).max() < 0.02 * values.std()


def test_the_error_of_a_derivative_is_that_of_the_waves_in_the_realisations():
    field, x = ground(1, 96)[0], 10.0 * np.arange(96)
    waves = (field + np.sin(x / 20 + phase) for phase in np.arange(8) * np.pi / 4)
    error = derive(field, STEPS, [PLAIN["vertical_derivative"]], waves)["vertical_derivative_std"]
    np.testing.assert_allclose(error[38:58, 38:58], 1 / 20 / np.sqrt(2), rtol=0.1)


def test_the_error_of_a_tilt_is_in_degrees_and_counts_its_bias():
    x = 10.0 * np.arange(96) + np.zeros((96, 1))
    waves = (x + 2 * np.sin(x.T / 20 + phase) for phase in np.arange(8) * np.pi / 4)
    maps = derive(x, STEPS, [PLAIN["tilt"], PLAIN["analytic_signal"]], waves)
    middle = np.s_[30:60, 30:60]
    np.testing.assert_allclose(maps["tilt_std"][middle], np.degrees(0.1) / np.sqrt(2), rtol=0.05)
    # Every realisation has the same, larger, analytic signal: their spread would be zero.
    assert maps["analytic_signal_std"][middle].mean() == pytest.approx(0.005, rel=0.15)


def test_the_error_covers_what_lies_unmeasured_beyond_the_edge():
    ratios = []
    for seed in range(4):
        field, higher = (whole[:80, :80] for whole in ground(seed, 256))
        maps = derive(field, STEPS, [upward(100)], [field] * 20, seed)
        ratios.append((maps["upward_100"] - higher) / maps["upward_100_std"])
    assert 0.6 < np.sqrt(np.mean(np.square(ratios))) < 1.4


def test_realisations_are_not_held_and_a_seed_repeats():
    field = ground(2, 64)[0]
    field[:20, :20] = np.nan

    def run(count):
        tracemalloc.start()
        error = derive(field, STEPS, [PLAIN["tilt"]], (field + k for k in range(count)))["tilt_std"]
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return error, peak

    (error, few), (again, _), (_, many) = run(3), run(3), run(40)
    assert many < few + 5 * field.nbytes
    np.testing.assert_array_equal(error, again)
    np.testing.assert_array_equal(np.isnan(error), np.isnan(field))
