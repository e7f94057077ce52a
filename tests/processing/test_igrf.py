from datetime import datetime

import numpy as np
import ppigrf
import pytest
from pyproj import Transformer

from geomagkrig import GeomagkrigWarning, InputError, Survey, remove_igrf
from geomagkrig.processing.igrf import main_field
from geomagkrig.survey.survey import Source

pytestmark = pytest.mark.filterwarnings("error::geomagkrig.GeomagkrigWarning")


@pytest.mark.parametrize(
    ("longitude", "latitude", "height", "date", "epsg", "field", "inclination", "declination"),
    [
        (140.75, -22, 400, "1990-07-01", 32754, 52003.8, -53.221, 6.698),
        (24.11, 56.86, 0, "2020-09-28", 32635, 51567.7, 71.521, 8.225),
        (-70.15, -24.48, 2200, "2019-12-09", 32719, 22827.3, -23.354, -3.764),
        (7.5, 9, 500, "2026-01-01", 32632, 33602.6, -6.598, 0.030),
    ],
)
def test_known_values(longitude, latitude, height, date, epsg, field, inclination, declination):
    east, north, up = main_field(longitude, latitude, height, date)
    assert np.degrees(np.arctan2(-up, np.hypot(east, north))) == pytest.approx(
        inclination, abs=2e-3
    )
    assert np.degrees(np.arctan2(east, north)) == pytest.approx(declination, abs=2e-3)
    x, y = Transformer.from_crs(4326, epsg, always_xy=True).transform(longitude, latitude)
    result = remove_igrf(Survey([x], [y], [field], height=[height], time=[date], crs=epsg))
    assert result.value[0] == pytest.approx(0, abs=0.1)


@pytest.mark.parametrize(
    ("epsg", "middle", "size"),
    [(27700, (4e5, 6e5), 1.2e6), (32760, (8.1e5, 8e6), 9e4), (3031, (0, 0), 3e5)],
    ids=["a country", "the antimeridian", "the pole"],
)
def test_each_reading_has_its_own_place_height_and_date(epsg, middle, size):
    rng = np.random.default_rng(0)
    x, y = (middle + size * rng.uniform(-0.5, 0.5, (60, 2))).T
    dates = [datetime(2018, 3, 1), datetime(2019, 8, 15, 12), datetime(2021, 6, 30)]
    height, when = rng.uniform(-500, 3000, 60), np.arange(60) % 3
    degrees = Transformer.from_crs(epsg, 4326, always_xy=True).transform(x, y)
    total = np.linalg.norm(ppigrf.igrf(*degrees, height / 1000, dates), axis=0)[when, np.arange(60)]
    survey = Survey(x, y, total, height=height, time=np.array(dates)[when], crs=epsg)
    np.testing.assert_allclose(remove_igrf(survey).value, 0, atol=0.1)


def one_reading(value=50_500, **options):
    return Survey([5e5], [6e6], [value], **{"time": ["2024-05-01"], "crs": 32633} | options)


def test_what_was_assumed_of_the_height_is_said():
    assert "no heights" in remove_igrf(one_reading()).history[0]
    radar = one_reading(
        height=[80], source=Source(columns={"height": "h"}, height_kind="clearance")
    )
    assert "h is a clearance" in remove_igrf(radar).history[0]


@pytest.mark.parametrize("dummy", [0, -9999, np.nan])
def test_a_false_height_puts_nothing_into_the_anomaly(dummy):
    north, height = 7.1e6 + 20.0 * np.arange(200), 1000 + 5.0 * np.arange(200)
    readings = np.full(200, 35e4), north, np.full(200, 27_750)
    options = {"time": np.full(200, np.datetime64("2022-03-09", "ns")), "crs": 32735}
    sound = remove_igrf(Survey(*readings, height=height, **options))
    spoiled = np.where(np.abs(np.arange(200) - 20.5) < 3, dummy, height)
    mended = remove_igrf(Survey(*readings, height=spoiled, **options))
    np.testing.assert_allclose(mended.value, sound.value, atol=1e-3)


def test_other_units():
    result = remove_igrf(one_reading(50.5, units="µT"))
    assert 1000 * result.value[0] == pytest.approx(remove_igrf(one_reading()).value[0])


@pytest.mark.parametrize("options", [{"value": -120, "time": None}, {"units": "nT/m"}])
def test_an_anomaly_or_a_gradient_is_left_alone(options):
    survey = one_reading(**options)
    with pytest.warns(GeomagkrigWarning, match="not subtracted"):
        assert remove_igrf(survey) is survey


def test_a_field_from_elsewhere_is_doubted():
    with pytest.warns(GeomagkrigWarning, match="Check the CRS and the date"):
        remove_igrf(one_reading(24_000))


@pytest.mark.parametrize(
    ("options", "cause"),
    [({"crs": None}, "no CRS"), ({"time": None}, "no date"), ({"time": ["2041-01-01"]}, "2030")],
)
def test_what_is_missing_is_named(options, cause):
    with pytest.raises(InputError, match=cause):
        remove_igrf(one_reading(**options))
