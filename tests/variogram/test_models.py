from math import exp, sqrt

import numpy as np
import pytest

from geomagkrig import InputError, VariogramModel

AT_HALF_THE_RANGE = {
    "gaussian": 1 - exp(-0.25),
    "exponential": 1 - exp(-0.5),
    "spherical": 0.6875,
    "matern32": 1 - (1 + sqrt(3) / 2) * exp(-sqrt(3) / 2),
    "matern52": 1 - (1 + sqrt(5) / 2 + 5 / 12) * exp(-sqrt(5) / 2),
    "cauchy": 1 - 2 / sqrt(5),
    "linear": 0.5,
    "power": 0.5**1.5,
}


@pytest.mark.parametrize(("name", "shape"), AT_HALF_THE_RANGE.items())
def test_formula(name, shape):
    model = VariogramModel(name, partial_sill=10, range=200, nugget=3, exponent=1.5)
    np.testing.assert_allclose(model([0, 1e-9, 100, np.nan]), [0, 3, 3 + 10 * shape, np.nan])


def test_the_range_is_longest_along_the_azimuth():
    model = VariogramModel("spherical", partial_sill=1, range=400, azimuth=30, ratio=4)
    assert model(200) == pytest.approx(0.6875)
    assert model(200, azimuth=210) == pytest.approx(0.6875)
    assert model(50, azimuth=120) == pytest.approx(0.6875)


def test_text():
    model = VariogramModel("gaussian", partial_sill=2500, range=200, azimuth=30, ratio=4)
    assert str(model) == "gaussian, nugget 0, partial sill 2500, range 200 m, anisotropy 30:4"
    model = VariogramModel("power", partial_sill=9, range=50, nugget=1, exponent=1.5)
    assert str(model) == "power, nugget 1, rising 9 in 50 m, exponent 1.5"


@pytest.mark.parametrize("wrong", [{"range": 0}, {"nugget": -1}, {"ratio": 0.5}, {"exponent": 2}])
def test_an_invalid_parameter_is_named(wrong):
    with pytest.raises(InputError, match=next(iter(wrong))):
        VariogramModel("power", **{"partial_sill": 1, "range": 1} | wrong)


def test_models_add_and_each_structure_keeps_its_anisotropy():
    a = VariogramModel("gaussian", partial_sill=3, range=50, nugget=1)
    b = VariogramModel("spherical", partial_sill=8, range=400, nugget=2, azimuth=30, ratio=4)
    lags, both = np.array([0, 20, 90, 500]), a + b
    np.testing.assert_allclose(both(lags, 100), a(lags, 100) + b(lags, 100))
    np.testing.assert_allclose(both.scaled(3)(lags, 100), 3 * both(lags, 100))
    assert (both.name, both.nugget, both.sill) == ("gaussian+spherical", 3, 14)
    assert [each.nugget for each in both.structures] == [0, 0]
    assert both + a == a + (b + a) == eval(repr(both + a))
    with pytest.raises(InputError, match="by adding"):
        VariogramModel("gaussian+spherical", partial_sill=1, range=1)
