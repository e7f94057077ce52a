import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from geomagkrig.swarm.variants import anderson, fitness_variance, logistic, orbit


def flat(points):
    return np.ones(len(points))


def test_maps_worked_by_hand():
    assert_allclose(orbit(anderson, np.array([0.1]), 4), [[0.1, 0.4, 0.85, 0.175]])
    assert_allclose(orbit(logistic, np.array([0.1]), 3), [[0.1, 0.36, 0.9216]])


def test_anderson_sequence_is_uniform_and_the_logistic_is_not(make_swarm):
    def counts(method):  # As in the paper's Figure 2.
        swarm = make_swarm(method, box=[(0, 1)] * 1000, particles=1)
        return np.histogram(swarm.position, bins=10, range=(0, 1))[0]

    assert_allclose(counts("chaos-perturbation"), 100, atol=3)
    arcsine_law = 1000 * np.diff(2 / np.pi * np.arcsin(np.sqrt(np.linspace(0, 1, 11))))
    assert_allclose(counts("mutative-chaos"), arcsine_law, atol=30)


def test_fitness_variance_is_scaled_only_by_deviations_over_one():
    assert fitness_variance(np.array([0.0, 2, 10])) == pytest.approx((16 + 4 + 36) / 36)
    assert fitness_variance(np.array([0.0, 0.2, 1])) == pytest.approx(0.16 + 0.04 + 0.36)


def test_perturbation_inertia_steers_each_particle_to_the_expected_speed(make_swarm):
    swarm = make_swarm("chaos-perturbation", particles=5)
    assert_array_equal(swarm.weights().inertia, 0.95)
    swarm.iteration = 50
    expected = np.abs(swarm.velocity).mean() * 0.554056  # exp(−0.9⁵)
    swarm.velocity = np.outer([1.01, 0.99, 0.99, 1.01, 0.99], [expected, -expected, expected])
    swarm.inertia = np.array([0.42, 0.4, 0.94, 0.051, 0.6])
    swarm.own_best_value[:4] -= 1  # Only the last particle stands on its own best.
    assert swarm.weights().inertia.ravel() == pytest.approx([0.4, 0.42, 0.95, 0.05, 0.05])


def test_perturbation_moves_the_worst_25_of_40(make_swarm):
    swarm = make_swarm("chaos-perturbation", particles=40)
    before, ranking = swarm.position.copy(), np.argsort(swarm.value)
    swarm.perturb()
    assert set(np.flatnonzero((swarm.position != before).any(axis=1))) == set(ranking[15:])
    assert_array_equal(swarm.value, np.square(swarm.position).sum(axis=1))


@pytest.mark.parametrize(("variance", "extra"), [(0.0009, 25), (0.0011, 0)])
def test_perturbation_waits_for_the_variance_to_settle(make_swarm, variance, extra):
    swarm = make_swarm("chaos-perturbation", flat, particles=40)
    swarm.variance = variance
    swarm.step(swarm.weights())
    assert swarm.evaluations == 2 * 40 + extra


def test_mutative_weights_follow_equations_4_to_7(make_swarm):
    swarm = make_swarm("mutative-chaos", particles=6)
    swarm.iteration, swarm.leader_value = 20, 0.0
    swarm.value = np.array([0.0, 2, 6, 8, 20, 30])  # The mean is 11, and 4 among those below it.
    inertia, *accelerations = swarm.weights()
    assert inertia[:4, 0] == pytest.approx([0.4, 0.525, 0.8, 0.8])
    assert 0.65 < inertia[4:].min() < inertia[4:].max() < 0.9
    assert accelerations == pytest.approx([2.12, 1.22])


def test_mutative_trials_close_in_on_the_particle(make_swarm):
    swarm = make_swarm("mutative-chaos", box=[(-0.5, 0.5)])
    reach = np.abs(swarm.candidates(np.zeros((2000, 1)))).max(axis=0).ravel()
    beta = np.array([1, 3 / 4, 5 / 9, 7 / 16, 9 / 25])
    assert_allclose(reach[:5], beta / np.e, rtol=0.01)  # The window is exp(−1/width) widths.


def test_mutative_search_improves_the_best_fifth_one_variable_at_a_time(make_swarm):
    swarm = make_swarm("mutative-chaos", particles=20)
    start, before = swarm.own_best.copy(), swarm.own_best_value.copy()
    elite = np.argsort(before)[:4]
    swarm.search_locally()
    assert [len(points) for points in swarm.calls[1:]] == [4 * 10] * 3
    assert_array_equal(swarm.calls[1][:, 1:], start[elite, 1:].repeat(10, axis=0))
    assert set(np.flatnonzero(swarm.own_best_value != before)) == set(elite)
    assert (swarm.own_best_value <= before).all()
    assert_allclose(swarm.own_best_value, np.square(swarm.own_best).sum(axis=1))


@pytest.mark.parametrize(("step", "searches"), [(0.99, True), (1.01, False)])
def test_mutative_search_needs_a_variance_under_ten(make_swarm, step, searches):
    # Forty values, each half a step from their mean, have a variance of 10·step².
    swarm = make_swarm("mutative-chaos", lambda x: np.resize([0, step], len(x)), particles=40)
    swarm.step(swarm.weights())
    assert (swarm.evaluations > 2 * 40) == searches
