"""Competing sub-particles: Yan et al. 2014, doi:10.1155/2014/672412.

These swarms and their baselines in `inertia` follow the paper's prose, as its equations and its
table of settings were not to hand. Assumed: 40 particles, the speed limit of `Swarm`, an inertia of
0.7 for basic PSO, and for the sub-particles the two ends of the usual range of inertia.
"""

import numpy as np

from geomagkrig.swarm.loop import ACCELERATION, HEAVY, LIGHT, Swarm, Weights, crossing_accelerations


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
