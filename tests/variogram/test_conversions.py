import gstools
import numpy as np
import pytest
import skgstat
from pykrige import OrdinaryKriging, UniversalKriging

from geomagkrig import InputError, VariogramModel

X, Y, VALUE = np.random.default_rng(0).uniform(-300, 300, (3, 30))
POINTS = np.column_stack([X, Y])
LAGS = np.linspace(1, 600, 20)


def model_named(name, ratio=2.5):
    return VariogramModel(
        name, partial_sill=90, range=220, nugget=4, azimuth=25, ratio=ratio, exponent=1.4
    )


def between_points(model):
    """Our semivariance from the first point to each of the others."""
    east, north = (POINTS[1:] - POINTS[0]).T
    azimuths = np.degrees(np.arctan2(east, north))
    return [model(*each) for each in zip(np.hypot(east, north), azimuths, strict=True)]


def by_pykrige(kriging):
    x, y = kriging.X_ADJUSTED, kriging.Y_ADJUSTED
    lags = np.hypot(x[1:] - x[0], y[1:] - y[0])
    return kriging.variogram_function(kriging.variogram_model_parameters, lags)


def by_gstools(model):
    return model.vario_spatial((POINTS[1:] - POINTS[0]).T)


@pytest.mark.parametrize("name", ["gaussian", "exponential", "spherical", "linear", "power"])
def test_pykrige_there_and_back(name):
    model = model_named(name)
    kriging = OrdinaryKriging(X, Y, VALUE, **model.to_pykrige())
    np.testing.assert_allclose(by_pykrige(kriging), between_points(model))
    back = VariogramModel.from_pykrige(kriging)
    np.testing.assert_allclose(between_points(back), between_points(model))
    assert (back.azimuth, back.ratio) == pytest.approx((25, 2.5))


@pytest.mark.parametrize("name", ["spherical", "power", gstools.Matern(2, nu=1.5, len_scale=90)])
@pytest.mark.parametrize("kind", [OrdinaryKriging, UniversalKriging])
def test_from_pykrige_with_the_short_axis_first(kind, name):
    parameters = {"sill": 50, "range": 200, "nugget": 5, "scale": 2, "exponent": 0.7}
    kriging = kind(X, Y, VALUE, name, parameters, anisotropy_scaling=0.4, anisotropy_angle=-70)
    ours = VariogramModel.from_pykrige(kriging)
    np.testing.assert_allclose(between_points(ours), by_pykrige(kriging))


@pytest.mark.parametrize("name", ["gaussian", "exponential", "spherical", "matern32", "dipoles"])
def test_scikit_gstat_there_and_back(name):
    model = model_named(name, ratio=1)
    variogram = skgstat.Variogram(POINTS, VALUE, **model.to_skgstat())
    np.testing.assert_allclose(variogram.fitted_model(LAGS), model(LAGS))
    np.testing.assert_allclose(VariogramModel.from_skgstat(variogram)(LAGS), model(LAGS))


@pytest.mark.parametrize("use_nugget", [True, False])
def test_from_a_fit_by_scikit_gstat(use_nugget):
    variogram = skgstat.Variogram(POINTS, X + VALUE, model="gaussian", use_nugget=use_nugget)
    ours = VariogramModel.from_skgstat(variogram)
    np.testing.assert_allclose(ours(LAGS), variogram.fitted_model(LAGS))


@pytest.mark.parametrize(
    "name", ["gaussian", "exponential", "spherical", "matern32", "matern52", "cauchy"]
)
def test_gstools_there_and_back(name):
    model = model_named(name)
    np.testing.assert_allclose(by_gstools(model.to_gstools()), between_points(model))
    back = VariogramModel.from_gstools(model.to_gstools())
    assert (back.range, back.azimuth, back.ratio) == pytest.approx((220, 25, 2.5))
    np.testing.assert_allclose(between_points(back), between_points(model))


def test_from_gstools_rescaled_and_with_the_short_axis_first():
    theirs = gstools.Gaussian(2, var=7, nugget=1, len_scale=[100, 350], angles=2.0, rescale=1.7)
    ours = VariogramModel.from_gstools(theirs)
    np.testing.assert_allclose(between_points(ours), by_gstools(theirs))
    assert ours.ratio == pytest.approx(3.5)


@pytest.mark.parametrize(
    ("convert", "message"),
    [
        (model_named("cauchy").to_pykrige, "PyKrige has no cauchy.*GSTools"),
        (model_named("power").to_gstools, "GSTools has no power.*PyKrige"),
        (model_named("linear", ratio=1).to_skgstat, "scikit-gstat has no linear"),
        (model_named("gaussian").to_skgstat, "no anisotropy"),
        (lambda: VariogramModel.from_gstools(gstools.Matern(2, nu=1)), "Matern with shape 1 "),
        (lambda: VariogramModel.from_gstools(gstools.Linear(1)), "two-dimensional"),
        (lambda: VariogramModel.from_gstools(gstools.Gaussian(latlon=True)), "metres"),
        (lambda: VariogramModel.from_pykrige(OrdinaryKriging(X, Y, VALUE, "hole-effect")), "hole"),
        (lambda: VariogramModel.from_skgstat(skgstat.Variogram(POINTS, X, model="cubic")), "cubic"),
        (
            lambda: VariogramModel.from_pykrige(
                OrdinaryKriging(X / 9, Y / 9, VALUE, coordinates_type="geographic")
            ),
            "metres",
        ),
    ],
)
def test_what_has_no_equal_is_refused(convert, message):
    with pytest.raises(InputError, match=message):
        convert()


def nested(ratio):
    second = VariogramModel("exponential", partial_sill=30, range=40, azimuth=25, ratio=ratio)
    return model_named("spherical", ratio) + second


def test_a_nested_model_there_and_back():
    model = nested(2.5)
    kriging, theirs = OrdinaryKriging(X, Y, VALUE, **model.to_pykrige()), model.to_gstools()
    for found in (
        by_pykrige(kriging),
        by_gstools(theirs),
        between_points(VariogramModel.from_pykrige(kriging)),
        between_points(VariogramModel.from_gstools(theirs)),
    ):
        np.testing.assert_allclose(found, between_points(model))
    variogram = skgstat.Variogram(POINTS, VALUE, **nested(1).to_skgstat())
    np.testing.assert_allclose(variogram.fitted_model(LAGS), nested(1)(LAGS))
    np.testing.assert_allclose(VariogramModel.from_skgstat(variogram)(LAGS), nested(1)(LAGS))
    with pytest.raises(InputError, match="same anisotropy"):
        (model + model_named("gaussian", 1)).to_gstools()


def test_from_a_nested_fit_by_scikit_gstat():
    theirs = skgstat.Variogram(POINTS, X + VALUE, model="spherical+gaussian", use_nugget=True)
    np.testing.assert_allclose(VariogramModel.from_skgstat(theirs)(LAGS), theirs.fitted_model(LAGS))
