"""The default: following the strike and the amplitude of the field, and its error map."""

import numpy as np
import pytest
from forward_model import combine, dipole, dyke, fly, fold
from interpolate.cases import centres, lines, rms, sample, scatter, simulate, square

from geomagkrig import RBF, GeomagkrigWarning, Kriging, Survey, VariogramModel, read_survey

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")
BLOCK = {"lines": 21, "length": 2000, "noise": 0.5}
TARGETS = scatter(1000, 100, 1900)


def dykes(strike):
    right = np.exp(-1j * np.radians(strike))
    places = [1000 + 1000j + right * offset for offset in (-800, -430, 0, 350, 780)]
    return combine(*(dyke(place.real, place.imag, strike=strike) for place in places))


def dipoles():
    return combine(*(dipole(x, y, depth=60, moment=1e6) for x, y in scatter(40, 0, 2000, 3).T))


def error_of(fitted, field):
    return rms(fitted.predict(*TARGETS) - field(*TARGETS, 50))


def turn_between(first, second):
    return np.abs((first - second + 90) % 180 - 90)


def ridge(azimuth, width, x0=0.0, y0=0.0):
    sin, cos = np.sin(np.radians(azimuth)), np.cos(np.radians(azimuth))
    return lambda x, y: 100 * np.exp(-0.5 * (((x - x0) * cos - (y - y0) * sin) / width) ** 2)


@pytest.mark.parametrize(("azimuth", "strike"), [(0, 45), (0, 90), (70, 10)])
def test_the_strike_layers_follow_dykes(azimuth, strike):
    survey = fly(dykes(strike), azimuth=azimuth, **BLOCK)
    layers = Kriging().fit(survey).predict_layers(*scatter(300, 400, 1600))
    assert np.median(turn_between(layers["strike"], strike)) < 8
    assert np.median(layers["strike_strength"]) > 0.7
    assert ((layers["strike"] >= 0) & (layers["strike"] <= 180)).all()
    assert ((layers["strike_strength"] >= 0) & (layers["strike_strength"] <= 1)).all()


def test_two_domains_each_get_their_own_strike():
    def herringbone(x, y):
        return 50 * np.sin((y - np.abs(x - 1000)) / 70) + 30 * np.sin((y - np.abs(x - 1000)) / 113)

    fitted = Kriging().fit(square(2000, herringbone, noise=0.5))
    strike = fitted.predict_layers([350, 1650], 1000)["strike"]
    assert (turn_between(strike, np.array([135, 45])) < 10).all()


@pytest.mark.parametrize("strike", [40, 125])
def test_the_default_beats_the_spline_on_dykes(strike):
    survey = fly(dykes(strike), wander=4, **BLOCK)
    default, spline = (error_of(each.fit(survey), dykes(strike)) for each in (Kriging(), RBF()))
    assert default < 0.7 * spline


def test_the_default_does_not_fall_behind_the_spline_on_dipoles():
    survey = fly(dipoles(), **BLOCK)
    assert error_of(Kriging().fit(survey), dipoles()) < 1.03 * error_of(
        RBF().fit(survey), dipoles()
    )


def test_a_narrow_ridge_keeps_its_crest_between_the_lines(labelled):
    field = ridge(60, 30, 1000, 1000)
    survey = square(2000, field, spacing=200, step=5, labelled=labelled)
    x = np.arange(100.0, 2000, 200)
    y = 1000 + (x - 1000) / np.tan(np.radians(60))
    assert Kriging().fit(survey).predict(x, y).min() > 80
    assert RBF().fit(survey).predict(x, y).max() < 60


@pytest.mark.parametrize(("off_normal", "noise"), [(8, 0.2), (24, 1), (40, 0.2), (45, 1)])
def test_a_thin_dyke_keeps_its_crest_at_any_angle(off_normal, noise):
    dyke, slope = ridge(90 - off_normal, 30, 1200, 1200), np.tan(np.radians(off_normal))

    def ground(x, y):
        return 40 * np.sin(x / 700) * np.cos(y / 900)

    survey = square(2400, lambda x, y: dyke(x, y) + ground(x, y), spacing=200, step=8, noise=noise)
    x = np.arange(500.0, 2000, 200)
    y = 1200 + (x - 1200) * slope
    assert (Kriging().fit(survey).predict(x, y) - ground(x, y)).min() > 85


def overshoot(survey, **options):
    grid = Kriging().fit(survey).grid(**options).value
    beyond = max(grid.max() - survey.value.max(), survey.value.min() - grid.min())
    return float(beyond) / np.ptp(survey.value)


@pytest.mark.filterwarnings("ignore::geomagkrig.GeomagkrigWarning")
def test_a_slope_is_not_continued_beyond_the_last_line():
    body = dipole(1110, 500, depth=150, moment=3e7)
    survey = square(1000, lambda x, y: body(x, y, 0), noise=0.2)
    assert overshoot(survey, cell=10, region=(800, 1120, 200, 800)) < 0.1


@pytest.mark.filterwarnings("ignore::geomagkrig.GeomagkrigWarning")
def test_a_jittery_track_over_a_strong_body_throws_out_no_lobes():
    body = combine(dipole(500, 500, depth=70, moment=2e7), dipoles())
    true = square(1000, lambda x, y: body(x, y, 0), step=14, noise=0.2)
    east, north = np.random.default_rng(0).normal([true.easting, true.northing], 4)
    assert overshoot(Survey(east, north, true.value, line=true.line), cell=10) < 0.1


@pytest.mark.filterwarnings("ignore::geomagkrig.GeomagkrigWarning")
def test_a_real_walk_does_not_overshoot(shared):
    assert overshoot(read_survey(shared / "formats/aseg_gdf2_ground_tabs.dat"), cell=1) < 0.1


def test_a_peak_between_two_lines_is_not_clipped():
    survey = square(
        1000, lambda x, y: ridge(0, 70, 550)(x, y) * ridge(90, 70, 0, 500)(x, y) / 100, noise=0.1
    )
    assert survey.value.max() < 80
    assert Kriging().fit(survey).predict(550, 500) > 95


@pytest.mark.filterwarnings("ignore::geomagkrig.GeomagkrigWarning")
@pytest.mark.parametrize(("fitter", "labelled"), [(None, True), ("ls", False)])
def test_a_given_anisotropy_is_clockwise_from_north(fitter, labelled):
    field, targets = ridge(30, 50, 500, 500), scatter(500, 0, 1000)
    survey = square(1000, field, noise=0.5, labelled=labelled)
    value = {
        azimuth: Kriging(fitter=fitter, anisotropy=f"{azimuth}:4").fit(survey).predict(*targets)
        for azimuth in (30, 60, 120, 210)
    }
    error = {azimuth: rms(each - field(*targets)) for azimuth, each in value.items()}
    assert error[30] < 0.7 * min(error[60], error[120])
    np.testing.assert_allclose(value[210], value[30], atol=1e-6)


def test_global_anisotropy_finds_the_one_strike():
    strike = 120
    survey = fly(dykes(strike), **BLOCK)
    fitted, isotropic = (Kriging(anisotropy=each).fit(survey) for each in ("global", "none"))
    assert turn_between(fitted.variogram_.azimuth, strike) < 6
    assert fitted.variogram_.ratio > 2
    assert error_of(fitted, dykes(strike)) < 0.7 * error_of(isotropic, dykes(strike))
    assert set(fitted.grid(200)) == set(isotropic.grid(200)) == {"value", "std"}


def test_a_field_with_no_strike_is_treated_as_isotropic():
    layout, targets = square(1500, step=20), scatter(300, 0, 1500)
    x, y = np.hstack([[layout.easting, layout.northing], targets])
    model = VariogramModel("matern32", partial_sill=900, range=200, nugget=0.1)
    value, truth = np.split(simulate(model, x, y), [len(layout)])
    local, one, none = (
        Kriging(anisotropy=each).fit(layout.with_values(value))
        for each in ("local", "global", "none")
    )
    assert one.variogram_.ratio == 1
    assert np.median(local.predict_layers(*targets)["strike_strength"]) < 0.3
    assert rms(local.predict(*targets) - truth) < 1.05 * rms(none.predict(*targets) - truth)


def test_scattered_points_have_a_strike_too():
    survey = sample(*scatter(1200, 0, 2000, seed=5), lambda x, y: dykes(30)(x, y, 50), noise=0.5)
    fitted = Kriging().fit(survey)
    assert np.median(turn_between(fitted.predict_layers(*TARGETS)["strike"], 30)) < 8
    assert error_of(fitted, dykes(30)) < error_of(RBF().fit(survey), dykes(30))


def test_turning_a_survey_leaves_its_error_alone():
    field = combine(dykes(55), dipoles())
    survey, errors = fly(field, ties=2, wander=4, **BLOCK), []
    for turn in np.exp(1j * np.radians([0, 37])):
        place = (survey.easting + 1j * survey.northing) * turn
        turned = Survey(place.real, place.imag, survey.value)
        wanted = (TARGETS[0] + 1j * TARGETS[1]) * turn
        value = Kriging().fit(turned).predict(wanted.real, wanted.imag)
        errors.append(rms(value - field(*TARGETS, 50)))
    assert errors[1] == pytest.approx(errors[0], rel=0.03)


def test_the_95_percent_interval_covers_withheld_lines():
    # A few bodies make all the error of one modelled survey, so its coverage scatters: pool three.
    covered = []
    for field in (dykes(55), dipoles(), combine(dykes(120), dipoles())):
        survey = fly(field, lines=41, spacing=50, length=2000, wander=3, noise=1)
        kept, withheld = (survey.select(survey.line % 2 == parity) for parity in (0, 1))
        fitted = Kriging().fit(kept)
        value, std = fitted.predict(withheld.easting, withheld.northing, return_std=True)
        covered.append((np.abs(value - withheld.value) < 1.96 * std)[np.argsort(std)])
    assert 0.92 <= np.mean(covered) <= 0.98
    assert np.mean(covered, axis=1).min() >= 0.88
    quiet, _, active = np.array_split(np.array(covered), 3, axis=1)
    assert min(quiet.mean(), active.mean()) >= 0.88


@pytest.mark.parametrize("seed", range(2))
def test_a_strong_smooth_anomaly_on_quiet_ground_is_not_taken_for_detail(seed):
    bed = fold(1000, 1000, strike=70, length=4000, amplitude=250, wavelength=2000)
    survey = fly(bed, **BLOCK | {"noise": 0.2}, seed=seed)
    assert error_of(Kriging().fit(survey), bed) < 0.25 * error_of(RBF().fit(survey), bed)


@pytest.mark.parametrize("seed", range(2))
def test_noise_does_not_hide_that_the_amplitude_varies(seed):
    bed = fold(1500, 1500, strike=70, length=6000, amplitude=400, wavelength=3000)
    survey = fly(bed, lines=21, spacing=150, length=3000, noise=6, seed=seed)
    fitted = Kriging().fit(survey)
    assert "following the local amplitude" in fitted.summary()["Method"]
    assert error_of(fitted, bed) < 0.45 * error_of(RBF().fit(survey), bed)


def test_std_is_large_over_a_body_and_small_on_quiet_ground():
    body = combine(*(dipole(x, y, depth=40, moment=3e6) for x, y in scatter(12, 200, 700).T))
    fitted = Kriging().fit(fly(body, **BLOCK))
    _, (active, on_line, quiet) = fitted.predict(
        [450, 400, 1650], [450, 450, 1650], return_std=True
    )
    assert active > 10 * quiet
    assert active > 3 * on_line


@pytest.mark.parametrize("anisotropy", ["local", "none"])
def test_std_has_no_steps_between_tiles_beside_a_strong_body(anisotropy):
    deep = (dipole(x, y, depth=400, moment=1e8) for x, y in scatter(12, 0, 2000, 3).T)
    survey = fly(combine(*deep, dipole(1000, 1000, depth=60, moment=2e7)), **BLOCK)
    fitted = Kriging(anisotropy=anisotropy).fit(survey)
    _, std = fitted.predict(1050, np.arange(200, 1800, 10.0), return_std=True)
    assert std.max() > 10 * std.min()
    assert np.abs(np.diff(np.log(std), 2)).max() < 0.1


def test_thinning_does_not_blur_a_sharp_anomaly_on_a_line():
    def pipe(x, y):
        return 500 * np.exp(-((x - 500) ** 2 + (y - 503) ** 2) / (2 * 8**2))

    survey = lines(np.arange(0, 1001, 100), np.arange(0, 1001, 1), pipe, noise=0.5)
    fitted = Kriging().fit(survey)
    assert "means over" in fitted.summary()["Used"]
    assert fitted.predict(500, 503) == pytest.approx(500, rel=0.05)
    assert Kriging(thin=100 / 6).fit(survey).predict(500, 503) < 450


def offset_ties():
    survey = fly(dipole(1000, 1000, depth=500, moment=1e8), ties=2, **BLOCK)
    return survey, survey.with_values(survey.value + 20 * (survey.line >= 9000))


def test_offset_ties_do_not_bead_the_grid():
    level, offset = (Kriging().fit(survey) for survey in offset_ties())
    assert "miss the traverses by" in offset.summary()["Ties"]
    grid = offset.grid(25)
    assert np.abs(grid.value - level.predict(*centres(grid))).max() < 1.5


def test_offset_ties_do_not_spoil_leaving_one_out():
    _, survey = offset_ties()
    crossings = np.flatnonzero((survey.line < 9000) & (np.abs(survey.northing - 500) == 10))
    value = Kriging().fit(survey).leave_one_out(survey, crossings)["value"]
    assert rms(value - survey.value[crossings]) < 1.5


@pytest.mark.parametrize("estimator", [Kriging(fitter="ls"), RBF()], ids=repr)
def test_other_methods_warn_of_offset_ties(estimator):
    with pytest.warns(GeomagkrigWarning, match="ties that stand.*gk.level"):
        estimator.fit(offset_ties()[1])
