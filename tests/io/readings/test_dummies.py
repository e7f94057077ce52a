import numpy as np
import pytest
from survey_files import assert_holds, made_table, read

from geomagkrig import InputError, read_survey
from geomagkrig.io.readings.dummies import dummy_values

TABLE = made_table()
#: Whole numbers that pass smoothly through -999, 0 and 999.
SWEEP = np.round(1500 * np.sin(np.arange(30_000) / 900))


@pytest.mark.parametrize(
    "dummy", ["", "NaN", "inf", "*", "-99999", "-9999.99", "1e30", "-1.0E32", "#N/A", "99999.9"]
)
@pytest.mark.parametrize("rows", [[0], [5, 6, 119]])
def test_dummies_are_dropped_and_counted(tmp_path, dummy, rows):
    table = TABLE.astype(object)
    table.loc[rows, "tmi"] = dummy
    survey = read(tmp_path, table.to_csv(index=False))
    assert_holds(survey, TABLE.drop(rows), {"no value": len(rows)})


def test_a_row_of_nothing_but_dummies_counts(tmp_path):
    assert read(tmp_path, "x y z\n* * *\n1 2 3\n4 5 6\n").source.dropped == {"no value": 1}


def test_nines_that_the_field_passes_through_are_data():
    assert {-999, 999} <= set(SWEEP)
    assert not dummy_values(SWEEP).any()
    assert not dummy_values(np.random.default_rng(0).permutation(SWEEP)).any()


@pytest.mark.parametrize("rows", [[1400], slice(100, 400)], ids=["sudden", "frequent"])
def test_nines_within_the_range_of_the_field_can_be_dummies(rows):
    values = SWEEP + 0.25
    values[rows] = -999
    np.testing.assert_array_equal(dummy_values(values), values == -999)


def test_single_precision_dummies():
    table = TABLE.assign(tmi=TABLE.tmi.mask(TABLE.index == 3, -9999.99).astype("float32"))
    assert read_survey(table, crs="local").source.dropped == {"no value": 1}


def test_nodata_adds_dummies():
    survey = read_survey(TABLE, crs="local", nodata=TABLE.tmi[[2, 3]].tolist())
    assert_holds(survey, TABLE.drop([2, 3]), {"no value": 2})


@pytest.mark.parametrize(("level", "dropped"), [(0, {}), (50_000, {"failed reading": 1})])
def test_zero_is_a_failure_only_among_total_fields(level, dropped):
    table = TABLE.assign(tmi=(TABLE.tmi + level).mask(TABLE.index == 3, 0))
    assert read_survey(table, crs="local").source.dropped == dropped


def test_a_missing_height_drops_no_row(tmp_path):
    table = TABLE.astype(object)
    table.loc[[1, 2, 3], "height"] = ["", "-9999", "n/a"]
    survey = read(tmp_path, table.to_csv(index=False))
    assert_holds(survey, TABLE)
    assert list(np.flatnonzero(np.isnan(survey.height))) == [1, 2, 3]


@pytest.mark.parametrize("flags", [(0, 1), (False, True), ("N", "Y")])
def test_validity_flags(flags):
    table = TABLE.assign(Valid=[flags[i != 4] for i in TABLE.index])
    assert_holds(read_survey(table, crs="local"), TABLE.drop(4), {"flagged invalid": 1})


def test_nothing_left():
    with pytest.raises(InputError, match=r"None of the readings.*no value: 120"):
        read_survey(TABLE.assign(tmi=-99999))
