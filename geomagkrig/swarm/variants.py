"""The thirteen swarms, paper by paper. Each is a small rule on top of the one loop."""

import math
from collections.abc import Callable

import numpy as np

from geomagkrig._arrays import Floats
from geomagkrig.swarm.loop import Swarm, Weights

# The kriging paper: Math. Probl. Eng. 2019, doi:10.1155/2019/1574918. It states neither a start
# nor a speed limit, so those of `Swarm` apply.

CLERC_ACCELERATION = 2.05


def compressed(factor: float) -> Weights:
    """v ← φ·(v + c·r₁·(own best − x) + c·r₂·(swarm's best − x))."""
    return Weights(factor, factor * CLERC_ACCELERATION, factor * CLERC_ACCELERATION)


class Original(Swarm):
    """Equation 6: nothing damps the velocity, so only the speed limit holds the swarm together.

    The paper prints one random number for both pulls; its text, and this, use two.
    """

    def weights(self) -> Weights:
        return compressed(1.0)


class Compression(Swarm):
    """Clerc's constant factor, 0.7298. Equation 8 misprints the ρ² − 4ρ under its root."""

    def weights(self) -> Weights:
        rho = 2 * CLERC_ACCELERATION
        return compressed(2 / abs(2 - rho - math.sqrt(rho**2 - 4 * rho)))


class AdaptiveCompression(Swarm):
    """Equation 15: φ = k / (1 + exp(T/(T − t) − 2.5)).

    k is 1.5 in the first half. After that it is 0.8 while the aggregation rate is below its mean
    over the first half, and 0.2 otherwise. The rate is taken from the particles' current positions.
    """

    def prepare(self) -> None:
        self.first_half_rate: float | None = None

    def weights(self) -> Weights:
        if self.progress < 0.5:
            gain = 1.5
        else:
            *earlier, rate = self.history["aggregation_rate"]
            if self.first_half_rate is None:
                self.first_half_rate = float(np.mean(earlier or rate))
            gain = 0.8 if rate < self.first_half_rate else 0.2
        # With the exponent negated, the last steps underflow to zero instead of overflowing.
        odds = math.exp(2.5 - 1 / (1 - self.progress))
        return compressed(gain * odds / (1 + odds))


# Yan et al. 2014, doi:10.1155/2014/672412: competing sub-particles, and their baselines. These
# follow the paper's prose, as its equations and its table of settings were not to hand. Assumed:
# 40 particles, the speed limit of `Swarm`, an inertia of 0.7 for basic PSO, and for the
# sub-particles the two ends of the usual range of inertia.

# The values of Kennedy and Eberhart (1995), and of Shi and Eberhart (1999).
ACCELERATION = 2.0
HEAVY, LIGHT = 0.9, 0.4


class ConstantInertia(Swarm):
    """Basic PSO. The inertia of 0.7 is an assumption."""

    default_iterations = 1000

    def weights(self) -> Weights:
        return Weights(0.7, ACCELERATION, ACCELERATION)


class LinearInertia(Swarm):
    """Shi and Eberhart (1999): the inertia falls evenly from 0.9 to 0.4."""

    default_iterations = 1000

    def weights(self) -> Weights:
        return Weights(self.ramp(HEAVY, LIGHT), ACCELERATION, ACCELERATION)


class ExponentialInertia(Swarm):
    """Chen et al. (2006), the first of their two curves: 0.4 + 0.5·exp(−10·t/T)."""

    default_iterations = 1000

    def weights(self) -> Weights:
        inertia = LIGHT + (HEAVY - LIGHT) * math.exp(-10 * self.progress)
        return Weights(inertia, ACCELERATION, ACCELERATION)


def crossing_accelerations(swarm: Swarm) -> tuple[float, float]:
    """Ratnaweera et al. (2004): c₁ falls from 2.5 to 0.5 while c₂ rises from 0.5 to 2.5."""
    return swarm.ramp(2.5, 0.5), swarm.ramp(0.5, 2.5)


class VaryingAcceleration(LinearInertia):
    """Linear inertia, with particles that heed their own best at first and the swarm's at last."""

    def weights(self) -> Weights:
        return Weights(super().weights().inertia, *crossing_accelerations(self))


class AdaptiveInertia(Swarm):
    """The best particle has an inertia of 0.4, rising with the value to 0.9 at the swarm's mean.

    The mutative-scale paper cites this rule without printing it, so this is its usual form.
    """

    default_iterations = 200

    def weights(self) -> Weights:
        fitness = self.fitness()
        excess = fitness - fitness.min()
        share = np.minimum(excess / (excess.mean() or 1), 1)
        return Weights(LIGHT + (HEAVY - LIGHT) * share[:, None], ACCELERATION, ACCELERATION)


class Competition(Swarm):
    """Each particle tries two steps, with inertias of 0.9 and 0.4, and takes the better.

    Each step draws its own random numbers. An iteration costs two evaluations a particle.
    """

    default_iterations = 1000

    def weights(self) -> Weights:
        return Weights((HEAVY + LIGHT) / 2, ACCELERATION, ACCELERATION)

    def step(self, weights: Weights) -> None:
        heavy, light = (self.fly(weights._replace(inertia=w)) for w in (HEAVY, LIGHT))
        positions, velocities = map(np.concatenate, zip(heavy, light, strict=True))
        values = self.evaluate(positions)
        count = len(self.position)
        winners = np.arange(count) + count * (values[count:] < values[:count])
        self.position, self.velocity = positions[winners], velocities[winners]
        self.value = values[winners]
        self.remember()


class ExtendedCompetition(Competition):
    """Competition, with the accelerations of `VaryingAcceleration`."""

    def weights(self) -> Weights:
        return Weights(super().weights().inertia, *crossing_accelerations(self))


# Two swarms that turn to a chaotic map when the particles' values stop differing.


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


class SubDimension(LinearInertia):
    """Xu, Yang, Mao and Xie, "Improvement on PSO with dimension update and mutation".

    Particles move one variable at a time, and keep a move only if it lowers their value.
    Each is thus its own best, and only the swarm's best pulls on it. An iteration costs an
    evaluation for each particle and variable. When the search stalls, the variable in which the
    particles differ least is drawn afresh for all of them.

    The paper does not define a stall, nor say how many variables to redraw: here a stall is ten
    iterations that gain less than 0.1%, and one variable is redrawn. A move that would leave the
    box, which the paper "resets", stops on the wall.
    """

    default_particles = 100
    patience, least_gain = 10, 1e-3

    def prepare(self) -> None:
        self.last_mutation = 0

    def weights(self) -> Weights:
        return super().weights()._replace(cognitive=0.0)

    def step(self, weights: Weights) -> None:
        targets, self.velocity = self.fly(weights)
        for variable in np.flatnonzero(self.width):
            moved = self.position.copy()
            moved[:, variable] = targets[:, variable]
            values = self.evaluate(moved)
            better = values < self.value
            np.copyto(self.position[:, variable], targets[:, variable], where=better)
            np.copyto(self.value, values, where=better)
        if self.has_stalled():
            self.mutate()

    def has_stalled(self) -> bool:
        if self.iteration - self.last_mutation < self.patience:
            return False
        earlier = self.history["best"][-self.patience]
        # Written so that a search with no finite value yet counts as stalled.
        return not earlier - self.leader_value > self.least_gain * abs(self.leader_value)

    def mutate(self) -> None:
        diversity = np.where(self.width > 0, (self.position / self.unit).std(axis=0), np.inf)
        variable = diversity.argmin()
        position, velocity = self.scatter(len(self.position))
        self.position[:, variable] = position[:, variable]
        self.velocity[:, variable] = velocity[:, variable]
        self.value = self.evaluate(self.position)
        self.last_mutation = self.iteration
