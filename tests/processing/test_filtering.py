import numpy as np
import pytest
from forward_model import fly
from numpy.testing import assert_allclose
from scipy.signal import butter, filtfilt

from geomagkrig import GeomagkrigWarning, InputError, Survey, clean
from geomagkrig.processing.filtering import filter_lines

pytestmark = pytest.mark.filterwarnings("error")


def walked(field, **options):
    return fly(lambda e, n, h: field(n), lines=4, spacing=20, length=600, step=0.5, **options)


def test_even_readings_are_filtered_as_by_butterworth_forwards_and_back():
    survey = walked(np.zeros_like, noise=1)
    expected = filtfilt(*butter(3, 1 / 20, fs=2), survey.value.reshape(4, -1))
    found = filter_lines(survey, low_pass=20).value.reshape(4, -1)
    assert_allclose(found[:, 150:-150], expected[:, 150:-150], atol=0.02)


@pytest.mark.parametrize(("wavelength", "kept"), [(10, 1 / 65), (20, 0.5), (40, 64 / 65)])
def test_a_wave_keeps_its_place_and_its_share_at_any_pace(wavelength, kept):
    survey = walked(lambda n: np.sin(2 * np.pi * n / wavelength))
    survey = survey.select((survey.northing < 300) | (np.arange(len(survey)) % 4 == 0))
    inner = np.abs(survey.northing - 300) < 240
    low, high = filter_lines(survey, low_pass=20), filter_lines(survey, high_pass=20)
    assert_allclose(low.value[inner], kept * survey.value[inner], atol=0.04)
    assert_allclose(low.value + high.value, survey.value, atol=1e-9)


def test_a_slope_passes_to_the_ends_and_nothing_crosses_a_gap_or_a_line():
    survey = walked(lambda n: 48_000 + 3 * n + 500 * (n > 300))
    survey = survey.with_values(survey.value + 100 * survey.line)
    survey = survey.select((np.abs(survey.northing - 300) > 30) | (survey.northing == 300))
    assert_allclose(filter_lines(survey, low_pass=20).value, survey.value, rtol=0, atol=1e-4)


def test_each_filter_keeps_what_it_took(set_chunk):
    set_chunk(1000)
    survey = walked(lambda n: 48_000 + np.sin(n / 9), noise=1)
    filtered = clean(survey, auto=False, low_pass=5, high_pass=1e5, zero_median=True)
    taken = sum(filtered.columns[name] for name in ("low_pass", "high_pass", "zero_median"))
    assert_allclose(filtered.value + taken, filtered.columns["raw"], rtol=0, atol=1e-9)
    assert_allclose(np.median(filtered.value.reshape(4, -1), axis=1), 0, atol=1e-9)
    assert [step.split()[0] for step in filtered.history] == ["Low-passed", "High-passed", "Set"]


def test_a_filter_that_would_do_nothing_or_leave_nothing_is_named():
    survey = walked(np.sin)
    with pytest.warns(GeomagkrigWarning, match="does little"):
        assert_allclose(filter_lines(survey, low_pass=1e-6).value, survey.value, atol=1e-4)
    for options in {"high_pass": 0.6}, {"low_pass": 50, "high_pass": 10}, {"low_pass": np.nan}:
        with pytest.raises(InputError, match=r"[Nn]othing|finite"):
            filter_lines(survey, **options)
    with pytest.raises(InputError, match="scattered"):
        filter_lines(Survey(*np.random.default_rng(0).random((3, 99))), zero_median=True)
