"""The one loop that every swarm runs."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from geomagkrig._arrays import Floats


class Weights(NamedTuple):
    """Of the old velocity, and of the pulls to a particle's own best and to the swarm's best.

    Each is a number, or a column with a row for each particle.
    """

    inertia: float | Floats
    cognitive: float | Floats
    social: float | Floats


class Swarm(ABC):
    """Particles in a box, each drawn to its own best position and to the best of all.

    Speeds and distances are measured in widths of the box, so the variables' units do not matter.
    A particle that meets a wall stops on it. The search ends after `iterations` steps or `budget`
    evaluations, whichever comes first; either may be infinite.
    """

    default_particles = 40
    default_iterations = 500
    speed_limit = 0.1  # Widths a step, for the papers that state none.

    def __init__(
        self,
        function: Callable[[Floats], Floats],
        box: Floats,
        rng: np.random.Generator,
        particles: int,
        iterations: float,
        budget: float = np.inf,
    ) -> None:
        self.function, self.rng, self.iterations, self.budget = function, rng, iterations, budget
        self.low, self.high = box.T
        self.width = self.high - self.low
        self.top_speed = self.speed_limit * self.width
        # A variable fixed by equal bounds adds nothing to any distance.
        self.unit = np.where(self.width > 0, self.width, 1.0)
        # NumPy clips an array twice as fast between arrays of its own shape.
        each = np.ones((particles, 1))
        self.walls = each * self.low, each * self.high
        self.speed_range = each * -self.top_speed, each * self.top_speed
        self.iteration = self.evaluations = 0

        self.position, self.velocity = self.scatter(particles)
        self.leader, self.leader_value = self.position[0].copy(), np.inf
        self.value = self.evaluate(self.position)
        self.own_best, self.own_best_value = self.position.copy(), self.value.copy()
        self.history: dict[str, list[float]] = {
            name: [] for name in ("best", "evaluations", "compression_factor", "aggregation_rate")
        }
        self.prepare()

    def run(self) -> None:
        while self.progress < 1:
            self.history["aggregation_rate"].append(self.aggregation_rate())
            weights = self.weights()
            self.step(weights)
            self.iteration += 1
            inertia = np.asarray(weights.inertia)
            self.history["compression_factor"].append(inertia.sum() / inertia.size)
            self.history["evaluations"].append(self.evaluations)
            self.history["best"].append(self.leader_value)

    # What a variant may change.

    def prepare(self) -> None:  # noqa: B027
        """Set up whatever a variant remembers between steps."""

    def fractions(self, count: int) -> Floats:
        """Points of the unit box, for starting positions and velocities."""
        return self.rng.random((count, self.width.size))

    @abstractmethod
    def weights(self) -> Weights:
        """The weights of the coming step."""

    def step(self, weights: Weights) -> None:
        self.position, self.velocity = self.fly(weights)
        self.value = self.evaluate(self.position)
        self.remember()

    # What the variants are made of.

    @property
    def progress(self) -> float:
        """The papers' t/T: from 0 at the first step to 1 when the steps or evaluations run out."""
        return max(self.iteration / self.iterations, self.evaluations / self.budget)

    def ramp(self, first: float, last: float) -> float:
        return first + (last - first) * self.progress

    def scatter(self, count: int) -> tuple[Floats, Floats]:
        """New positions all over the box, and velocities within the speed limit."""
        position = self.low + self.width * self.fractions(count)
        return position, self.top_speed * (2 * self.fractions(count) - 1)

    def fly(self, weights: Weights) -> tuple[Floats, Floats]:
        """The positions and velocities that one step would lead to."""
        draws = self.rng.random((2, *self.position.shape))
        velocity = (
            weights.inertia * self.velocity
            + weights.cognitive * draws[0] * (self.own_best - self.position)
            + weights.social * draws[1] * (self.leader - self.position)
        ).clip(*self.speed_range)
        unbounded = self.position + velocity
        position = unbounded.clip(*self.walls)
        velocity[position != unbounded] = 0
        return position, velocity

    def evaluate(self, points: Floats) -> Floats:
        """The function's values, infinite where they are not finite or the budget has run out."""
        values = np.full(len(points), np.inf)
        count = int(min(len(points), self.budget - self.evaluations))
        if count:
            found = self.function(points[:count])
            np.copyto(values[:count], found, where=np.isfinite(found))
            self.evaluations += count
        best = values.argmin()
        if values[best] < self.leader_value:
            self.leader, self.leader_value = points[best].copy(), float(values[best])
        return values

    def remember(self) -> None:
        """Update each particle's own best."""
        better = self.value < self.own_best_value
        np.copyto(self.own_best, self.position, where=better[:, None])
        np.copyto(self.own_best_value, self.value, where=better)

    def fitness(self) -> Floats:
        """The particles' values, safe to average: a failed one counts as the worst of the rest."""
        finite = self.value[self.value < np.inf]
        worst = finite.max() if finite.size else 0.0
        return np.minimum(self.value, worst).clip(-1e300, 1e300)

    def aggregation_rate(self) -> float:
        """The particles' mean distance from the best position, over the largest."""
        offset = (self.position - self.leader) / self.unit
        distance = np.sqrt(np.einsum("ij,ij->i", offset, offset))
        farthest = distance.max()
        return float(distance.sum() / (distance.size * farthest)) if farthest else 0.0
