import numpy as np
import pytest
from forward_model import dyke, fly
from make_example import true_field

import geomagkrig as gk
from geomagkrig.io.example import write_example
from geomagkrig.processing.checks import warn_of_faults

pytestmark = pytest.mark.filterwarnings("error::geomagkrig.GeomagkrigWarning")


@pytest.fixture(scope="module")
def files(tmp_path_factory):
    return write_example(tmp_path_factory.mktemp("raw") / "raw.csv", raw=True)


def test_the_raw_example_comes_out_as_the_true_field(files):
    raw = gk.read_survey(files[0])
    survey = gk.clean(raw, gk.read_base(files[1]))
    warn_of_faults(survey, ties=True)
    assert len(survey.history) == 5 and survey.source.dropped == {"spikes": 12}
    # The readings carry 1 nT of noise.
    assert np.std(survey.value - true_field(survey.easting, survey.northing, survey.height)) < 1.5
    columns = survey.columns
    taken = columns["diurnal"] + columns["igrf"] + columns["level"]
    np.testing.assert_allclose(survey.value + taken, columns["raw"])
    assert "raw" not in raw.columns and gk.clean(survey).history == survey.history


def test_a_survey_longer_than_memory_is_corrected_alike(files, set_chunk):
    def corrected():
        return gk.microlevel(gk.clean(gk.read_survey(files[0]), gk.read_base(files[1])))

    whole = corrected()
    set_chunk(3000)
    chunked = corrected()
    assert type(chunked.value) is not np.ndarray and chunked.history == whole.history
    for name in ("northing", "value", "level"):
        np.testing.assert_allclose(chunked.columns[name], whole.columns[name], rtol=0, atol=1e-6)


def test_steps_may_be_set_by_hand_left_out_or_made_alone(files):
    raw, base = gk.read_survey(files[0]), gk.read_base(files[1])
    by_hand, table = gk.level(gk.remove_lag(gk.remove_diurnal(raw, base), 5))
    for options in {"auto": False, "level": True}, {"despike": False, "igrf": False}:
        cleaned = gk.clean(raw, base, sensor_lag=5, **options)
        assert cleaned.history == by_hand.history and cleaned.levels.equals(table)
        np.testing.assert_array_equal(cleaned.value, by_hand.value)
    assert gk.clean(raw, auto=False) is raw and raw.levels is None


def test_a_clean_survey_is_left_alone_and_each_reason_is_given():
    survey = gk.example_survey()
    cleaned = gk.clean(survey)
    assert cleaned.value is survey.value and cleaned.history == ()
    reasons = ["No spikes", "no base record", "anomaly already", "No lag", "level already"]
    assert all(why in note for why, note in zip(reasons, cleaned.source.notes, strict=True))


def test_a_dyke_under_one_whole_line_is_no_reason_to_level():
    survey = fly(dyke(1200, 0, strike=0, depth=10), wander=4, noise=0.5)
    assert gk.clean(survey).history == ()


@pytest.mark.parametrize("count", [0, 1, 3, 30, 300])
def test_a_few_scattered_readings_pass_through(count):
    x, y = np.random.default_rng(0).uniform(0, 100, (2, count))
    assert len(gk.clean(gk.Survey(x, y, 50_000 + x))) == count


def test_a_real_airborne_survey_needs_nothing(shared):
    survey = gk.read_survey(shared / "data/rio-magnetic.csv.xz")
    warn_of_faults(survey, ties=True)
    assert gk.clean(survey).history == ()
