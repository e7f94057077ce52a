import numpy as np
import pytest
from sklearn import metrics

from geomagkrig.validation.scores import score


def test_scores_match_a_hand_calculation():
    observed, predicted = np.array([0.0, 2, 4, 10]), np.array([1.0, 2, 7, 8])
    expected = {"me": 0.5, "mae": 1.5, "mse": 3.5, "rmse": 3.5**0.5, "r2": 0.75, "coverage": 0.75}
    expected["msse"] = ((1 / 0.52) ** 2 + (3 / 1.53) ** 2 + 1) / 3
    assert score(observed, predicted, np.array([0.52, 0, 1.53, 2])) == pytest.approx(expected)


@pytest.mark.parametrize("seed", range(3))
def test_scores_match_scikit_learn(seed):
    rng = np.random.default_rng(seed)
    observed = rng.normal(50_000, 80, 20_000)
    predicted = observed + rng.normal(0, 9, 20_000)
    scores = score(observed, predicted, np.full(20_000, 9))
    assert scores["mae"] == pytest.approx(metrics.mean_absolute_error(observed, predicted))
    assert scores["mse"] == pytest.approx(metrics.mean_squared_error(observed, predicted))
    assert scores["rmse"] == pytest.approx(metrics.root_mean_squared_error(observed, predicted))
    assert scores["r2"] == pytest.approx(metrics.r2_score(observed, predicted))
    assert scores["coverage"] == pytest.approx(0.95, abs=0.005)


def test_undefined_scores_are_nan():
    scores = score(np.full(3, 0.1), np.full(3, 0.1), np.full(3, np.nan))
    assert scores["rmse"] == 0
    assert np.isnan([scores["r2"], scores["coverage"]]).all()
