from types import SimpleNamespace

import numpy as np
import pytest
from matplotlib.figure import Figure
from scipy.stats import mannwhitneyu

import geomagkrig as gk
from geomagkrig.validation.study import p_values

LAGS = np.arange(10.0, 400, 20)
CURVE = gk.VariogramModel("gaussian", partial_sill=500, range=220, nugget=20)(LAGS)
NOISY = CURVE * np.random.default_rng(0).lognormal(0, 0.05, 20)
MEASURED = gk.ExperimentalVariogram(LAGS, NOISY, np.full(20, 900), max_lag=400, variance=520)


@pytest.mark.parametrize("objective", ["weighted", "mae"])
def test_no_fitter_gets_more_than_the_budget(objective):
    study = gk.compare_fitters(MEASURED, fitters="all", runs=1, budget=333, objective=objective)
    assert study["evaluations"].max() == 333
    assert (study["evaluations"].drop("ls") == 333).all()


def test_a_users_fitter_joins_and_is_stopped_at_the_budget_with_its_best_point():
    tried = []

    def endless(problem, seed):
        rng = np.random.default_rng(seed)
        while True:
            tried.append(problem(rng.random(len(problem.bounds))))

    study = gk.compare_fitters(MEASURED, fitters=["ls", endless], runs=8, budget=100)
    expected = np.reshape(tried, (8, 100)).min(axis=1)
    row = study.loc["endless"]
    np.testing.assert_allclose(row["objectives"], expected)
    assert (row["median"], row["upper_quartile"]) == pytest.approx(
        np.quantile(expected, [0.5, 0.75])
    )
    assert row["p_value"] < 0.001 < study.loc["ls", "p_value"]
    assert "ls is ahead" in repr(study)

    ax = Figure().subplots()
    gk.figures.convergence(ax, study.fits)
    assert (ax.get_xlabel(), ax.lines[1].get_xdata()[-1]) == ("Evaluations", 100)
    assert row["lower_quartile"] <= ax.lines[1].get_ydata()[-1] <= row["upper_quartile"]


def test_a_budget_smaller_than_a_swarm_is_kept_too():
    assert (gk.compare_fitters(MEASURED, runs=2, budget=7)["evaluations"] == 7).all()


def test_each_run_can_be_repeated_alone():
    study = gk.compare_fitters(MEASURED, fitters={"mine": "pso"}, runs=3, budget=200, seed=5)
    alone = [gk.fit_variogram(MEASURED, fitter="pso", budget=200, seed=s) for s in (5, 6, 7)]
    assert study.loc["mine", "objectives"] == [fit.objective for fit in alone]


def test_p_values_are_holms_and_rounding_is_a_tie():
    runs = np.random.default_rng(0).normal([[1.2], [0], [0.6], [0.7]], 1, (4, 30))
    raw = np.array([mannwhitneyu(runs[k], runs[1]).pvalue for k in (0, 2, 3)])
    holm = np.minimum(np.maximum.accumulate(np.sort(raw) * [3, 2, 1]), 1)
    found = p_values(runs, 0)
    np.testing.assert_allclose(found[[0, 2, 3]][raw.argsort()], holm)
    assert found[1] == 1
    close = np.repeat([[1.0], [1 + 1e-9]], 30, axis=1)
    assert p_values(close, 1e-6)[1] == 1 > 1e6 * p_values(close, 0)[1]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"model": "auto"}, "one model"),
        ({"fitters": "ls,likelihood"}, "leave out likelihood"),
        ({"fitters": []}, "nothing to compare"),
        ({"fitters": [lambda p, s: SimpleNamespace(), lambda p, s: None]}, "in a dict"),
        ({"runs": 0}, "runs= takes"),
        ({"fix": {"nugget": 0, "partial_sill": 1, "range": 1}}, "nothing to do"),
    ],
)
def test_an_unfair_or_empty_study_is_refused(options, message):
    with pytest.raises(gk.InputError, match=message):
        gk.compare_fitters(MEASURED, **options)
