import warnings
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd
import pytest
from flights import block, fly, traverses
from sklearn import metrics

import geomagkrig as gk
from geomagkrig.errors import warn
from geomagkrig.survey.survey import revised
from geomagkrig.validation import comparison, methods
from geomagkrig.validation.methods import named_methods
from geomagkrig.validation.splits import SPLITS


@dataclass
class Spy:
    """Predicts the training mean plus its seed, and records each survey that it is fitted to."""

    seed: int = 0
    seen: list = field(default_factory=list)
    complain: object = None

    def clone(self, **changes):
        return replace(self, **changes)

    def fit(self, survey):
        self.seen.append(survey)
        self.mean = survey.value.mean()
        if self.complain:
            self.complain(f"The range is {self.mean} m.")

    def predict_layers(self, easting, northing):
        return {"value": np.full(len(easting), self.mean + self.seed)}

    def leave_one_out(self, survey, indices):
        return self.predict_layers(indices, indices)


def spoiled(survey, samples):
    value = survey.value.copy()
    value[samples] += np.random.default_rng(0).normal(3000, 1000, len(samples))
    return gk.Survey(survey.easting, survey.northing, value, line=survey.line)


def first_fold(table):
    return table.residuals.query("fold == 0")


@pytest.fixture(scope="module")
def table():
    return gk.compare(block())


def test_the_default_scores_seven_methods_on_withheld_lines(table):
    fitters = ["ls-kriging", "pso-kriging", "cfpso-kriging", "acfpso-kriging"]
    assert list(table["method"]) == ["idw", "rbf", "kriging", *fitters]
    assert set(table["split"]) == {"lines"}
    assert table["coverage"].isna().tolist() == [True] * 2 + [False] * 5
    assert table["rmse"].idxmax() == "idw"
    assert not table.at["idw", "tied_with_best"]


def test_the_scores_are_those_of_the_residuals(table):
    survey = block()
    for name, rows in table.residuals.groupby("method"):
        observed = survey.value[rows["sample"]]
        assert rows["error"].to_numpy() == pytest.approx(rows["predicted"] - observed)
        assert table.at[name, "r2"] == pytest.approx(metrics.r2_score(observed, rows["predicted"]))
        assert table.at[name, "me"] == pytest.approx(rows["error"].mean())


def test_the_table_reads_well_and_is_still_a_dataframe(table):
    assert "Coverage" in repr(table)
    assert "twice the line spacing" in table._repr_html_()
    assert type(table.sort_values("rmse")) is pd.DataFrame
    assert len(pd.concat([table, table])) == 14


@pytest.mark.parametrize(("split", "level"), [*((s, False) for s in SPLITS), ("holdout", True)])
def test_test_values_never_reach_a_fit(split, level):
    clean, dirty = Spy(), Spy()
    tested = first_fold(gk.compare(block(), {"spy": clean}, split=split, level=level))["sample"]
    gk.compare(spoiled(block(), tested), {"spy": dirty}, split=split, level=level)
    assert dirty.seen[0].value.tolist() == clean.seen[0].value.tolist()
    if len(clean.seen) > 1:  # The other folds do train on them, so a leak would show.
        assert dirty.seen[1].value.std() > 5 * clean.seen[1].value.std()


def test_an_estimator_that_was_fitted_to_everything_is_refitted():
    def predict(survey):
        methods = {"kriging": gk.Kriging().fit(survey), "rbf": gk.RBF().fit(survey)}
        return first_fold(gk.compare(survey, methods))

    with warnings.catch_warnings(action="ignore", category=gk.GeomagkrigWarning):
        clean = predict(block())
        dirty = predict(spoiled(block(), clean["sample"].unique()))
    pd.testing.assert_frame_equal(dirty[["predicted", "std"]], clean[["predicted", "std"]])


def test_leave_one_out_equals_refitting_without_each_sample():
    x, y, noise = np.random.default_rng(0).uniform(0, 500, (3, 30))
    survey = gk.Survey(x, y, x / 5 + noise / 50)
    model = gk.VariogramModel("exponential", partial_sill=900, range=300, nugget=5)
    methods = {"kriging": gk.Kriging(variogram=model, thin=0), "rbf": gk.RBF(thin=0)}
    for row in gk.compare(survey, methods, split="loo").residuals.itertuples():
        refitted = methods[row.method].clone().fit(survey.select(np.arange(30) != row.sample))
        layers = refitted.predict_layers([row.easting], [row.northing])
        assert row.predicted == pytest.approx(layers["value"][0], abs=1e-4)
        assert row.std == pytest.approx(layers.get("std", [np.nan])[0], rel=1e-4, nan_ok=True)


def test_leave_one_out_never_sees_the_sample_itself():
    def predict(survey):
        return gk.compare(survey, "kriging,idw,rbf", split="loo", max_tests=1).residuals

    clean = predict(block())
    dirty = predict(spoiled(block(), clean["sample"][:1]))
    assert dirty["predicted"].to_numpy() == pytest.approx(clean["predicted"], abs=1e-6)
    assert dirty["error"].abs().min() > 1000


def test_levelling_carries_a_lines_correction_to_its_test_samples():
    clean = block()
    value = clean.value + np.where(clean.line % 2, 25, -25)
    striped = gk.Survey(clean.easting, clean.northing, value, line=clean.line)
    shift = gk.compare(striped, {"spy": Spy()}, split="holdout", level=True).residuals
    assert np.std(shift["observed"] - clean.value[shift["sample"]]) < 5


@pytest.mark.parametrize(("split", "share"), [("holdout", 1), ("lines", 0)])
def test_test_samples_get_the_drift_of_their_own_line_or_nothing(monkeypatch, split, share):
    def drift(survey):
        return 100 * survey.line + survey.northing / 10

    def level(survey):
        return survey.with_values(survey.value + drift(survey)), None

    monkeypatch.setattr("geomagkrig.processing.levelling.level", level)
    survey = block()
    residuals = gk.compare(survey, {"spy": Spy()}, split=split, level=True).residuals
    expected = (survey.value + share * drift(survey))[residuals["sample"]]
    # The drift is 2 nT from one sample to the next, and 100 nT over a line or between lines.
    np.testing.assert_allclose(residuals["observed"], expected, atol=10)


def test_repeats_vary_the_seed_of_the_methods_that_have_one():
    table = gk.compare(block(), {"spy": Spy(seed=1000), "idw": gk.IDW()}, repeats=3)
    single = gk.compare(block(), {"spy": Spy(seed=1000)})
    assert table.at["spy", "me"] == pytest.approx(single.at["spy", "me"] + 1)
    assert table.at["spy", "rmse_spread"] == pytest.approx(1, abs=0.01)
    assert np.isnan(table.at["idw", "rmse_spread"])


def test_a_warning_is_given_once_and_an_error_names_its_method():
    def refuse(message):
        raise gk.InputError(message)

    with pytest.warns(gk.GeomagkrigWarning, match="for spy: The range") as caught:
        gk.compare(block(), {"spy": Spy(complain=warn)}, split="kfold")
    assert len(caught) == 1
    with pytest.raises(gk.InputError, match="for spy: The range"):
        gk.compare(block(), {"spy": Spy(complain=refuse)})


def test_all_names_every_fitter_and_an_unknown_name_lists_them():
    assert {"idw", "sdpso-kriging", "de-kriging"} < set(named_methods(["all"], gk.Kriging()))
    with pytest.raises(gk.InputError, match="acfpso-kriging"):
        gk.compare(block(), ["acfpso"])


def test_names_may_be_spaced_and_estimators_need_labels():
    assert list(gk.compare(block(), "idw, rbf", max_tests=1e2).index) == ["idw", "rbf"]
    for unlabelled in (gk.IDW(), [gk.IDW(), gk.RBF()]):
        with pytest.raises(gk.InputError, match="by label"):
            gk.compare(block(), unlabelled)


def test_a_survey_too_small_to_split_is_told_so():
    with pytest.raises(gk.InputError, match="too small for the kfold split"):
        gk.compare(gk.Survey([0, 100, 0], [0, 0, 100], [1, 2, 3]), "idw", split="kfold")


@pytest.mark.parametrize(("split", "cautioned"), [("ties", True), ("lines", False)])
def test_stars_that_rest_on_few_lines_come_with_a_caution(split, cautioned):
    table = gk.compare(gk.example_survey(), "idw,rbf", split=split)
    assert ("few lines or blocks" in table.notes[-1]) == cautioned


def test_an_objective_reaches_every_fitter_but_likelihood():
    methods = named_methods(["all"], gk.Kriging(objective="mae"))
    assert methods["de-kriging"].objective == "mae"
    assert methods["likelihood-kriging"].objective is None


def test_pykrige_is_a_fair_reference_on_small_surveys_only(monkeypatch):
    monkeypatch.setattr(methods, "BATCH", 100)
    table = gk.compare(block(), ["idw", "pykrige"])
    assert table.at["pykrige", "rmse"] < table.at["idw", "rmse"]
    assert table.at["pykrige", "coverage"] > 0.8
    monkeypatch.setattr(methods, "MAX_POINTS", 50)
    with pytest.raises(gk.InputError, match="longer thin="):
        gk.compare(block(), ["pykrige"])


@pytest.mark.parametrize(
    ("options", "named"),
    [
        ({"repeats": 1_000_000}, "repeats= is 1,000,000"),
        ({"folds": 5000}, "folds= is 5,000"),
        ({"folds": 5000, "split": "kfold"}, "folds= is 5,000"),
    ],
)
def test_an_absurd_count_is_refused_before_any_fit(options, named):
    spy = Spy()
    with pytest.raises(gk.InputError, match=named):
        gk.compare(block(), {"spy": spy}, **options)
    assert not spy.seen


def test_a_long_comparison_is_announced_before_any_fit():
    spy = Spy()
    with (
        warnings.catch_warnings(action="error"),
        pytest.raises(gk.GeomagkrigWarning, match=r"6,000 fits.*folds= or repeats="),
    ):
        gk.compare(block(), {"spy": spy}, split="kfold", folds=600, repeats=10)
    assert not spy.seen


def test_a_huge_survey_is_compared_on_a_part_that_keeps_its_spacing(monkeypatch, set_chunk):
    monkeypatch.setattr(comparison, "MAX_SAMPLES", 1000)
    set_chunk(500)
    # Two blocks, with nothing in the middle of the survey.
    flown = fly(traverses([*range(0, 2000, 100), *range(50_000, 52_000, 100)], north=2000))
    columns = {name: getattr(flown, name) for name in ("line", "easting", "northing", "value")}
    survey, spy = gk.read_survey(pd.DataFrame(columns), crs="local"), Spy()
    table = gk.compare(survey, {"spy": spy}, max_tests=1000)
    assert sum(map(len, spy.seen)) == pytest.approx(1000, rel=0.15)
    assert spy.seen[0].geometry.spacing == pytest.approx(200)
    assert f"of the {len(survey):,} samples" in table.notes[0]
    np.testing.assert_array_equal(
        table.residuals["observed"], flown.value[table.residuals["sample"]]
    )

    whole = gk.compare(survey, {"spy": Spy()}, max_tests=len(survey))
    assert whole["samples"].item() > 0.8 * len(survey)


def test_repeats_reseed_the_fitter_and_not_the_pairs(monkeypatch):
    monkeypatch.setattr("geomagkrig.variogram.pairs._MOST_EXACT", 5000)
    monkeypatch.setattr("geomagkrig.variogram.pairs._DRAWN", 5000)
    survey = gk.example_survey().select(slice(None, None, 10))
    kriging = gk.Kriging(model="matern52")
    table = gk.compare(survey, "ls-kriging,pso-kriging", repeats=2, kriging=kriging, max_tests=200)
    assert table["rmse_spread"]["ls-kriging"] == 0 < table["rmse_spread"]["pso-kriging"]


def test_an_external_drift_is_known_at_the_test_samples():
    x, y, noise, gravity = np.random.default_rng(0).uniform(0, 100, (4, 150))
    survey = revised(gk.Survey(x, y, 5 * gravity + noise / 100), gravity=gravity)
    model = gk.VariogramModel("exponential", partial_sill=1e-4, range=20, nugget=1 / 12)
    table = gk.compare(survey, {"drift": gk.Kriging(variogram=model, trend="gravity")})
    assert table["rmse"].item() == pytest.approx(12**-0.5, rel=0.2)
    assert table["msse"].item() == pytest.approx(1, abs=0.3)
