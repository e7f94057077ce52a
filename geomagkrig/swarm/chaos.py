"""Two swarms that turn to a chaotic map when the particles' values stop differing."""

import math
from collections.abc import Callable

import numpy as np

from geomagkrig._arrays import Floats
from geomagkrig.swarm.loop import ACCELERATION, HEAVY, LIGHT, Swarm, Weights


def logistic(z: Floats) -> Floats:
    return 4 * z * (1 - z)


def anderson(x: Floats) -> Floats:
    return np.where(x < 0.5, 1.5 * x + 0.25, 0.5 * x - 0.25)


def orbit(chaotic_map: Callable[[Floats], Floats], seeds: Floats, length: int) -> Floats:
    """A row for each seed: the seed, then the map applied again and again."""
    terms = [seeds]
    for _ in range(length - 1):
        terms.append(chaotic_map(terms[-1]))
    return np.column_stack(terms)


def fitness_variance(fitness: Floats) -> float:
    """Σ((f − mean)/F)², where F is the largest deviation, or 1 if that is more."""
    deviation = fitness - fitness.mean()
    return float(np.square(deviation / max(1, np.abs(deviation).max())).sum())


class ChaosPerturbation(Swarm):
    """Li, Liao and Dong, "The PSO algorithm with adaptive chaos perturbation".

    A particle that stands on its own best gets the least inertia. Each of the others has its
    inertia raised or lowered by 5% a step, to hold its speed near v₀·exp(−(1.8·t/T)⁵). When the
    fitness variance changes by 0.001 or less, the worst 61.8% start again on Anderson sequences.

    The paper's text gives that threshold and 10,000 iterations; its Table 2 gives 1 and 1,000. This
    takes the text's threshold and the table's length. The first step uses the starting inertia,
    which would otherwise never apply. A particle that starts again keeps its velocity and own best.
    """

    default_iterations = 1000
    speed_limit = 0.5
    least_inertia, most_inertia = 0.05, 0.95
    stall_threshold = 1e-3

    def fractions(self, count: int) -> Floats:
        x = orbit(anderson, self.rng.random(count), self.width.size)
        return np.log1p(2 * x) / math.log(3)

    def prepare(self) -> None:
        self.inertia = np.full(len(self.position), self.most_inertia)
        self.first_speed = self.speeds().mean()
        self.variance = fitness_variance(self.fitness())

    def speeds(self) -> Floats:
        return np.abs(self.velocity / self.unit).mean(axis=1)

    def weights(self) -> Weights:
        if self.iteration:
            expected = self.first_speed * math.exp(-((1.8 * self.progress) ** 5))
            inertia = self.inertia * 1.05 ** np.sign(expected - self.speeds())
            inertia[self.value <= self.own_best_value] = self.least_inertia
            self.inertia = inertia.clip(self.least_inertia, self.most_inertia)
        return Weights(self.inertia[:, None], ACCELERATION, ACCELERATION)

    def step(self, weights: Weights) -> None:
        super().step(weights)
        previous, self.variance = self.variance, fitness_variance(self.fitness())
        if abs(self.variance - previous) <= self.stall_threshold:
            self.perturb()

    def perturb(self) -> None:
        worst = np.argsort(self.value)[-round(0.618 * len(self.value)) :]
        self.position[worst] = self.low + self.width * self.fractions(len(worst))
        self.value[worst] = self.evaluate(self.position[worst])
        self.remember()


class MutativeChaos(Swarm):
    """Zeng, Feng and Zhao 2017, doi:10.16182/j.issn1004731x.joss.201710002.

    The swarm starts on logistic sequences, and inertia depends on how a particle's value ranks.
    While the fitness variance is under 10, the best fifth search around their own bests, a variable
    at a time, at chaotic points that close in as β = 1 − ((k − 1)/k)^η.

    The paper leaves the number of trials and η open: here 10 and 2. One variable's trials are
    evaluated together, so all surround the same point. The window around that point is cut from the
    whole box each time, in the variable's own units: carried from search to search, it would never
    narrow on the paper's boxes and would vanish within five searches on a unit box. The bounds of
    the middle rank are printed the wrong way round.
    """

    default_iterations = 200
    trials, eta = 10, 2

    def fractions(self, count: int) -> Floats:
        return orbit(logistic, self.rng.random(count), self.width.size)

    def weights(self) -> Weights:
        fitness = self.fitness()
        mean, middle = fitness.mean(), (HEAVY + LIGHT) / 2
        inertia = np.full(len(fitness), self.ramp(HEAVY, LIGHT))
        poor = fitness > mean
        inertia[poor] = self.rng.uniform(middle, HEAVY, poor.sum())
        if (fitness < mean).any():
            better_mean = fitness[fitness < mean].mean()
            good = fitness < better_mean
            lead = (better_mean - fitness[good]) / (better_mean - self.leader_value)
            inertia[good] = middle - lead * (middle - LIGHT)
        return Weights(inertia[:, None], self.ramp(2.4, 1.0), self.ramp(0.9, 2.5))

    def step(self, weights: Weights) -> None:
        super().step(weights)
        if fitness_variance(self.fitness()) < 10:
            self.search_locally()

    def search_locally(self) -> None:
        elite = np.argsort(self.value)[: math.ceil(len(self.value) / 5)]
        candidates = self.candidates(self.own_best[elite])
        rows = self.trials * np.arange(len(elite))
        for variable in np.flatnonzero(self.width):
            points = self.own_best[elite].repeat(self.trials, axis=0)
            points[:, variable] = candidates[..., variable].ravel()
            values = self.evaluate(points)
            best = rows + values.reshape(-1, self.trials).argmin(axis=1)
            better = values[best] < self.own_best_value[elite]
            self.own_best[elite[better]] = points[best[better]]
            self.own_best_value[elite[better]] = values[best[better]]

    def candidates(self, centres: Floats) -> Floats:
        """Coordinates to try around each centre, of shape (centres, trials, variables)."""
        centre = centres[:, None]
        reach = self.width * np.exp(-1 / self.unit)
        low, high = np.maximum(self.low, centre - reach), np.minimum(self.high, centre + reach)
        chaos = orbit(logistic, self.rng.random(centres.size), self.trials)
        anywhere = low + (high - low) * chaos.reshape(*centres.shape, -1).swapaxes(1, 2)
        k = np.arange(1, self.trials + 1)[:, None]
        beta = 1 - ((k - 1) / k) ** self.eta
        return (centre + beta * (anywhere - centre)).clip(low, high)
