"""Universal, simple and block kriging against PyKrige and GSTools, and the habits of Python."""

import json
import warnings

import gstools
import numpy as np
import pandas as pd
import pytest
from dipoles import as_grid
from interpolate.cases import centres, plain_kriging, rms, sample, scatter, square, waves
from pykrige import UniversalKriging
from sklearn.model_selection import GridSearchCV, KFold, cross_val_score

import geomagkrig as gk
from geomagkrig.cli import main
from geomagkrig.survey.survey import revised

MODEL = gk.VariogramModel("exponential", partial_sill=900, range=200, nugget=4)
NESTED = MODEL + gk.VariogramModel("spherical", partial_sill=300, range=700)
AT = scatter(40, -100, 1100)


def gravity(x, y):
    return np.sin(x / 400) * y / 500


def with_gravity(survey):
    covariate = gravity(survey.easting, survey.northing)
    return revised(survey, gravity=covariate, value=survey.value + 60 * covariate)


POINTS = with_gravity(sample(*scatter(120, 0, 1000, seed=0), noise=2))
XYZ = POINTS.easting, POINTS.northing, POINTS.value


def kriged(model=MODEL, survey=POINTS, at=AT, **options):
    kriging = gk.Kriging(variogram=model, thin=0, **options).fit(survey)
    value, std = kriging.predict(*at, covariate=gravity(*at), return_std=True)
    return value, std**2


def test_a_linear_trend_and_an_external_drift_equal_pykriges():
    theirs = UniversalKriging(*XYZ, drift_terms=["regional_linear"], **MODEL.to_pykrige())
    np.testing.assert_allclose(kriged(trend="linear"), theirs.execute("points", *AT), atol=1e-6)
    drift = {"drift_terms": ["specified"], "specified_drift": [POINTS.columns["gravity"]]}
    theirs = UniversalKriging(*XYZ, **drift, **MODEL.to_pykrige())
    expected = theirs.execute("points", *AT, specified_drift_arrays=[gravity(*AT)])
    np.testing.assert_allclose(kriged(trend="gravity"), expected, atol=1e-6)


def test_simple_nested_and_quadratic_kriging_equal_gstools():
    theirs = gstools.krige.Simple(NESTED.to_gstools(), XYZ[:2], XYZ[2], mean=12, exact=True)
    np.testing.assert_allclose(kriged(NESTED, mean=12), theirs(AT), atol=1e-6)
    scaled = gk.VariogramModel("exponential", partial_sill=900, range=0.2, nugget=4).to_gstools()
    theirs = gstools.krige.Universal(
        scaled, np.divide(XYZ[:2], 1000), XYZ[2], "quadratic", exact=True
    )
    np.testing.assert_allclose(kriged(trend="quadratic"), theirs(AT / 1000), atol=1e-5)


def test_a_block_is_the_mean_of_its_points_and_a_small_one_loses_the_nugget():
    steps = (np.arange(20) + 0.5) * 5 - 50
    inside = AT[:, :, None] + np.reshape(np.meshgrid(steps, steps), (2, 1, -1))
    points = plain_kriging(MODEL, POINTS, inside.reshape(2, -1))[0].reshape(AT.shape[1], -1)
    value, variance = kriged(block=100)
    np.testing.assert_allclose(value, points.mean(axis=1), atol=0.1)
    assert (variance < kriged()[1] - 4).all()
    np.testing.assert_allclose(kriged(block=0.001)[1], kriged()[1] - 4, atol=0.01)


@pytest.mark.parametrize(
    "options", [{"trend": "linear"}, {"trend": "gravity"}, {"mean": 5}, {"block": 400}]
)
def test_tiles_stay_close_to_one_system(options, monkeypatch):
    survey, at = with_gravity(square(1300, step=16, noise=1)), scatter(100, 300, 1000)
    value, variance = kriged(survey=survey, at=at, **options)
    monkeypatch.setattr("geomagkrig.interpolate.execution.jobs.ONE_SYSTEM", 2000)
    whole, least = kriged(survey=survey, at=at, **options)
    assert 0 < rms(value - whole) < 0.02 * survey.value.std()
    np.testing.assert_allclose(variance, least, rtol=0.25 if "block" in options else 0.1)


def test_a_trend_is_left_out_with_its_sample():
    found = gk.Kriging(variogram=MODEL, trend="gravity").fit(POINTS).leave_one_out(POINTS, [7])
    rest, at = POINTS.select(np.arange(120) != 7), np.array(XYZ)[:2, [7]]
    np.testing.assert_allclose(
        [found["value"], found["std"] ** 2], kriged(survey=rest, at=at, trend="gravity")
    )


def test_a_grid_takes_its_covariate_from_a_raster():
    axis = np.arange(-50.0, 1100, 10)
    raster = as_grid(gravity(*np.meshgrid(axis, axis)), axis, axis)
    grid = (
        gk.Kriging(variogram=MODEL, trend=("gravity", raster)).fit(POINTS).grid(100, blank=np.inf)
    )
    expected = kriged(at=np.reshape(centres(grid), (2, -1)), trend="gravity")[0]
    np.testing.assert_allclose(grid["value"].values.ravel(), expected, atol=0.02)
    with pytest.raises(gk.InputError, match="missing at easting"):
        gk.Kriging(variogram=MODEL, trend=("gravity", raster.where(raster.easting < 500))).fit(
            POINTS
        ).grid(100)
    kriging = gk.Kriging(variogram=MODEL, trend="gravity").fit(POINTS)
    for without in kriging.grid, lambda: kriging.predict(*AT):
        with pytest.raises(gk.InputError, match="gravity=RASTER"):
            without()


def test_the_shell_takes_a_covariate_from_the_points_or_a_raster(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    POINTS.to_dataframe().rename(columns={"value": "tmi"}).to_csv("s.csv", index=False)
    pd.DataFrame({"easting": AT[0], "northing": AT[1], "Gravity": gravity(*AT)}).to_csv("at.csv")
    axis = np.arange(-200.0, 1200, 10)
    gk.write_grid(as_grid(gravity(*np.meshgrid(axis, axis)), axis, axis), "g.tif", crs="local")
    MODEL.save("m.json")
    words = ["s.csv", "--crs", "local", "--variogram", "m.json", "-q", "--trend"]
    assert main(["predict", *words, "gravity", "--at", "at.csv", "-o", "out.csv"]) == 0
    np.testing.assert_allclose(
        pd.read_csv("out.csv").prediction, kriged(trend="gravity")[0], atol=1e-3
    )
    assert main(["grid", *words, "gravity=g.tif", "-o", "out.tif"]) == 0
    assert json.loads(gk.read_grid("out.tif").attrs["parameters"])["trend"] == "gravity"


def test_readings_on_one_line_are_kriged_at_points():
    along = np.arange(60) * 17.0
    line = sample(0.6 * along, 0.8 * along)
    np.testing.assert_allclose(kriged(survey=line), plain_kriging(MODEL, line, AT), atol=1e-6)
    with pytest.raises(gk.InputError, match="along one line, name a fitter="):
        gk.Kriging().fit(line)
    fitted = gk.Kriging(fitter="ls", model="matern52").fit(line)
    assert fitted.predict(303, 404) == pytest.approx(waves(303, 404), abs=0.5)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"mean": 0, "trend": "linear"}, "only one"),
        ({"mean": 0, "model": "gaussian+linear"}, "needs a sill"),
        ({"block": 0}, "greater than zero"),
        ({"block": 10, "surface": 100}, "only one"),
        ({"trend": "linear", "anisotropy": "local"}, "ordinary kriging"),
        ({"model": "gaussian+spherical", "anisotropy": "local"}, "single structure"),
        ({"trend": "linear=a.tif"}, "no raster"),
        ({"variogram": MODEL, "fix": {"nugget": 0}}, "as it is"),
    ],
)
def test_options_that_contradict_are_refused(options, cause):
    with pytest.raises(gk.InputError, match=cause):
        gk.Kriging(**options)


def test_scikit_learns_tools_take_the_estimators():
    X, y, folds = np.transpose(XYZ[:2]), XYZ[2], KFold(3)
    scores = cross_val_score(gk.Kriging(variogram=MODEL), X, y, cv=folds)
    train, test = next(folds.split(X))
    error = plain_kriging(MODEL, POINTS.select(train), X[test].T)[0] - y[test]
    assert scores[0] == pytest.approx(1 - np.mean(error**2) / np.var(y[test]))
    assert GridSearchCV(gk.IDW(), {"power": [0.1, 3]}, cv=folds).fit(X, y).best_params_ == {
        "power": 3
    }


@pytest.mark.filterwarnings("error::geomagkrig.GeomagkrigWarning")
@pytest.mark.parametrize(
    "make",
    [
        lambda raster: gk.Kriging(),
        lambda raster: gk.Kriging(surface=raster + 200),
        lambda raster: gk.Kriging(variogram=NESTED, trend=("gravity", raster), anisotropy=(30, 2)),
        lambda raster: gk.Kriging(
            model="matern32", fix={"range": 300}, objective=lambda m: abs(m.sill - 900), block=50
        ),
        lambda raster: gk.IDW(power=3),
    ],
)
def test_a_saved_estimator_gives_the_same_map(make, tmp_path):
    survey = gk.example_survey()
    survey = survey.select(survey.northing < survey.northing.min() + 700)
    west, east, south, north = survey.region
    x, y = np.arange(west - 500, east + 500, 50), np.arange(south - 500, north + 500, 50)
    survey = revised(survey, gravity=np.sin(survey.easting / 400))
    with warnings.catch_warnings(action="ignore"):
        fitted = make(as_grid(np.sin(x / 400) + 0 * y[:, None], x, y)).fit(survey)
    fitted.save(tmp_path / "fit.npz")
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "(?!.*another map)")
        loaded = type(fitted).load(tmp_path / "fit.npz")
    assert loaded.grid(100).equals(fitted.grid(100))


def test_loading_runs_no_code_and_says_what_is_wrong(tmp_path):
    gk.IDW().fit(POINTS).save(path := tmp_path / "fit.npz")
    with pytest.raises(gk.InputError, match="holds the method idw"):
        gk.Kriging.load(path)
    stored = dict(np.load(path))
    np.savez(path, **stored | {"check": stored["check"] + 1})
    with pytest.warns(gk.GeomagkrigWarning, match="another map"):
        gk.IDW.load(path)
    np.savez(
        path, **stored | {"header": str(stored["header"]).replace('"version": 1', '"version": 2')}
    )
    with pytest.raises(gk.InputError, match="Upgrade"):
        gk.IDW.load(path)
    np.savez(path, **stored | {"column value": np.array([print], object)})
    with pytest.raises(gk.InputError, match="damaged"):
        gk.IDW.load(path)


def test_the_defaults_variogram_alone_is_warned_of(tmp_path):
    survey = square(1000, step=20, noise=1)
    gk.Kriging().fit(survey).variogram_.save(tmp_path / "model.json")
    with pytest.warns(gk.GeomagkrigWarning, match="only the local part"):
        gk.Kriging(variogram=gk.VariogramModel.load(tmp_path / "model.json")).fit(survey)


@pytest.mark.parametrize("column", ["alt (ft)", "height (ft)"])
def test_a_trend_on_height_takes_the_points_heights_in_metres(column):
    def table(x, y, name):
        return pd.DataFrame({"easting": x, "northing": y, name: (100 + gravity(x, y)) / 0.3048})

    survey = gk.read_survey(table(*XYZ[:2], "alt (ft)").assign(tmi=XYZ[2]), crs="local")
    kriging = gk.Kriging(variogram=MODEL, trend="height", thin=0)
    found = gk.predict_at(table(*AT, column), survey, kriging)
    np.testing.assert_allclose(found.prediction, kriged(trend="gravity")[0], atol=1e-4)
