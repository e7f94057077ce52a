import numpy as np
import pytest

from geomagkrig.validation.scores import tied_with_best

LINE = np.repeat(np.arange(12), 50)


def line_errors(rng):
    """Errors that are alike within a line, as real ones are."""
    return (rng.normal(0, 1, 12)[LINE] + rng.normal(0, 0.3, len(LINE)))[None]


@pytest.mark.parametrize("methods", [2, 6])
def test_equal_methods_seldom_yield_a_sole_winner(methods):
    rng = np.random.default_rng(0)
    trials = [[line_errors(rng) for _ in range(methods)] for _ in range(600 // methods)]
    by_line = np.mean([tied_with_best(errors, LINE).sum() == 1 for errors in trials])
    by_sample = np.mean(
        [tied_with_best(errors, np.arange(600)).sum() == 1 for errors in trials[:20]]
    )
    assert by_line <= 0.09
    assert by_sample > 0.2


def test_pairing_finds_a_small_steady_gain_but_not_a_negligible_one():
    errors = line_errors(np.random.default_rng(1))
    assert tied_with_best([1.05 * errors, errors, 1.002 * errors], LINE).tolist() == [0, 1, 1]


def test_a_method_whose_seeds_disagree_is_not_beaten_by_their_mean():
    errors = line_errors(np.random.default_rng(2))
    assert tied_with_best([errors, errors * [[1.1], [1.1]]], LINE).tolist() == [1, 0]
    assert tied_with_best([errors, errors * [[0.9], [1.3]]], LINE).tolist() == [1, 1]


def test_one_line_decides_nothing():
    errors = line_errors(np.random.default_rng(3))
    assert tied_with_best([errors, 5 * errors], np.zeros(600, int)).all()
