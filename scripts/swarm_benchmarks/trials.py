"""Run a swarm again and again on a test function, and print what came of it."""

from collections.abc import Callable, Iterable, Sequence
from typing import NamedTuple

import numpy as np
from grid_benchmarks.markdown import print_row, start_table

from geomagkrig._arrays import Floats
from geomagkrig.swarm.loop import Swarm, Weights
from geomagkrig.swarm.variants import ACCELERATION

Function = Callable[[Floats], Floats]


class Problem(NamedTuple):
    """A function on a cube from −reach to +reach."""

    function: Function
    reach: float
    dimensions: int

    @property
    def name(self) -> str:
        return self.function.__name__.replace("_", " ").capitalize()

    @property
    def box(self) -> Floats:
        return np.tile([-float(self.reach), self.reach], (self.dimensions, 1))


def curves(
    variant: type[Swarm],
    problem: Problem,
    runs: int,
    *,
    particles: int | None = None,
    iterations: int | None = None,
) -> Floats:
    """The best value after each iteration, with a row for each run. Run n has seed n."""
    size = particles or variant.default_particles, iterations or variant.default_iterations
    rows = []
    for seed in range(runs):
        swarm = variant(problem.function, problem.box, np.random.default_rng(seed), *size)
        swarm.run()
        rows.append(swarm.history["best"])
    return np.array(rows)


def altered(variant: type[Swarm], **settings: object) -> type[Swarm]:
    return type(variant.__name__, (variant,), settings)


def basic(inertia: float, **settings: object) -> type[Swarm]:
    """Basic PSO as a paper sets it up for a baseline."""
    weights = Weights(inertia, ACCELERATION, ACCELERATION)
    return altered(Swarm, weights=lambda self: weights, **settings)


def two_digits(number: float) -> str:
    return f"{float(f'{number:.2g}'):g}"


def beside(measured: float, published: float) -> str:
    return f"{two_digits(measured)} ({two_digits(published)})"


def print_table(title: str, header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    start_table(title, *header)
    for row in rows:
        print_row(*(two_digits(cell) if isinstance(cell, float) else cell for cell in row))
