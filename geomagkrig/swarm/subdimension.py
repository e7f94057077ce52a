"""Xu, Yang, Mao and Xie, "Improvement on PSO with dimension update and mutation"."""

import numpy as np

from geomagkrig.swarm.loop import LinearInertia, Weights


class SubDimension(LinearInertia):
    """Particles move one variable at a time, and keep a move only if it lowers their value.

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
