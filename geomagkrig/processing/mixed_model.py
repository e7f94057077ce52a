"""Robust least squares in which the data also decide how large each kind of unknown may be."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from geomagkrig._arrays import Floats

#: Simulated data sets, which stand in for the traces of matrices that are too large to form.
SIMULATIONS = 24
#: Of Student's t, by which a few errors or unknowns may be far larger than the rest.
_FREEDOM = 4
#: A term is dropped when the data determine less than this much of each unknown in a cluster.
_NEGLIGIBLE = 0.2
#: No unknown's variance is more than this many times its term's.
_WILDEST = 1e4
#: A model has settled when a round changes nothing by more than this share.
SETTLED = 0.1


@dataclass(eq=False)
class Term:
    """Unknowns of one kind, which have one variance."""

    #: Sparse, by columns: what each unknown adds to each observation.
    design: Any
    variance: float
    #: Minus the log of its prior odds. At 4, a single unknown needs four sigma to stay.
    penalty: float = 0.0
    #: If not zero, so many neighbouring unknowns may together be far larger than the rest.
    cluster: int = 0
    #: If not zero, the term is always there, with this variance or more.
    least: float = 0.0
    #: The estimate, and a column of its errors for each simulation.
    value: Floats = field(init=False)
    errors: Floats = field(init=False)

    def __post_init__(self) -> None:
        self.excess = np.ones(self.design.shape[1])
        self._rounds, self._determined = 0, 0.0

    def refit(self, fitted: Floats, drawn: Floats, may_grow: bool) -> float:
        """Given in standard deviations, for the data and each simulation. Returns the change."""
        size = np.sqrt(self.variance * self.excess)[:, None]
        self.value, self.errors = fitted[:, 0] * size[:, 0], (fitted[:, 1:] - drawn) * size
        found, expected = fitted[:, 0] ** 2, np.mean(fitted[:, 1:] ** 2, axis=1)
        determined, self._rounds = expected.sum(), self._rounds + 1
        # The penalty comes in by degrees, since the other terms must first make room.
        penalty = self.penalty * min((self._rounds - 1) / 3, 1)
        if len(found) == 1 and self.penalty:
            # A lone unknown is tested and hardly shrunk, or another term would take its share.
            if self._rounds > 3 and self.value[0] ** 2 < (4 * self.penalty + 2) * self.errors.var():
                self.variance = 0
            penalty = min(penalty, 2)
        ratio = np.clip(found.sum() / (determined + penalty + 1e-300), 0.03, 30)
        if self.least:
            ratio = np.clip(ratio, self.least / self.variance, 2 if may_grow else 1)
        self.variance *= ratio
        if self.cluster:
            near = (
                np.convolve(each, np.ones(self.cluster))[self.cluster // 2 :][: len(found)]
                for each in (found * self.excess / ratio, expected)
            )
            self.excess = np.divide(*(_FREEDOM / self.cluster + each for each in near))
        is_fading = self.penalty and self._rounds > 2 and ratio < 0.9
        if is_fading and determined * ratio < _NEGLIGIBLE * (1 + self.cluster):
            self.variance = 0
        change, self._determined = abs(determined - self._determined), determined
        if self.cluster:
            # Left alone, the variance would fall for ever as the factors rose.
            shift = max(self.excess.max() / _WILDEST, 1)
            self.variance *= shift
            self.excess = (self.excess / shift).clip(self.excess.min())
        if self.penalty and (self._rounds < 4 or (ratio < 0.8 and determined < 2)):
            return 1
        return 2 * change / (1 + determined) * (self._rounds > 1)

    @property
    def cost(self) -> float:
        return self.penalty + (self.cluster and _tails(self.excess).sum() / self.cluster**2)


class MixedModel:
    """`observed` is the sum of the terms and of noise, whose variance is a sum of `parts`.

    Variances are sized by likelihood: each is scaled until it explains as much of the data as it
    does of data simulated from the model. `repeats` is how many observations share their noise.
    Until `is_robust` is set, no observation is discounted and the first part is held to `limit`,
    so that the noise cannot hide a term that is still missing.
    """

    def __init__(
        self,
        observed: Floats,
        terms: dict[Any, Term],
        parts: Floats,
        repeats: Floats | float = 1,
        limit: float = np.inf,
    ) -> None:
        self.observed, self.terms, self._repeats = observed, terms, repeats
        parts = parts[parts.any(axis=1)]
        self._parts = parts * (np.count_nonzero(parts, axis=1) / parts.sum(axis=1))[:, None]
        typical = np.array([np.quantile(np.abs(observed[part > 0]), 0.7) for part in parts]) ** 2
        self._least = 1e-8 * np.mean(observed**2) + 1e-12
        self._sizes = typical / 2 + self._least
        self._excess = np.ones(len(observed))
        self._sizes[0] = min(self._sizes[0], limit)
        self.is_robust, self._limit = False, limit
        #: Minus the log of the probability of the data and the variances, less a constant.
        self.cost = np.inf
        #: Residuals over their variance: a column for the data, and one for each simulation.
        self.scores = np.zeros((len(observed), 1 + SIMULATIONS))

    @property
    def noise(self) -> Floats:
        return self._sizes @ self._parts * self._excess

    def refit(self) -> float:
        """Solve, take a step towards the likeliest variances, and return how large that was."""
        from scipy.sparse import csc_array, eye_array, hstack
        from scipy.sparse.linalg import splu

        terms, noise = list(self.terms.values()), self.noise
        # One idle unknown lets a model have no terms.
        design = hstack([csc_array((len(noise), 1)), *(term.design for term in terms)], "csc")
        prior = np.concatenate([[1], *(term.variance * term.excess for term in terms)])
        # In units of their own standard deviations, unknowns of any size are well conditioned.
        scale = np.sqrt(np.repeat(prior, np.diff(design.indptr)) / noise[design.indices])
        design.data = design.data * scale
        errors = _signs(len(noise), 0)
        drawn = np.vstack([errors[:1], *(_signs(len(t.excess), 1 + t.design.nnz) for t in terms)])
        data = np.column_stack([self.observed / np.sqrt(noise), design @ drawn + errors])
        normal = (design.T @ design + eye_array(len(prior))).tocsc()
        factor = splu(normal, "MMD_AT_PLUS_A", 0, options={"SymmetricMode": True})
        fitted = factor.solve(design.T @ data)
        left = data - design @ fitted
        self.scores = left / np.sqrt(noise)[:, None]

        squares = left[:, 0] @ left[:, 0] + fitted[:, 0] @ fitted[:, 0]
        self.cost = (squares + np.log(np.abs(factor.U.diagonal())).sum()) / 2
        self.cost += np.sum((np.log(noise) / 2 + _tails(self._excess)) / self._repeats)
        self.cost += sum(term.cost for term in terms)

        changes = [self._refit_noise(left, errors)]
        edges = np.cumsum([1, *(len(term.excess) for term in terms)])
        for term, rows in zip(terms, map(slice, edges, edges[1:]), strict=True):
            changes.append(term.refit(fitted[rows], drawn[rows], self.is_robust))
        self.terms = {name: term for name, term in self.terms.items() if term.variance}
        return float(max(changes))

    def _refit_noise(self, left: Floats, errors: Floats) -> float:
        found, expected = left[:, 0] ** 2 * self._repeats, np.mean(left[:, 1:] ** 2, axis=1)
        shares = self._parts * self._sizes[:, None] * self._excess / self.noise
        ratio = (shares @ found / (shares @ expected + 1e-300)).clip(0.01, 100)
        ratio = ratio.clip(self._least / self._sizes)
        self._sizes = self._sizes * ratio
        if self.is_robust:
            square = found * self._excess / (ratio @ shares)
            self._excess = (_FREEDOM + square) / (_FREEDOM + expected)
        else:
            self._sizes[0] = min(self._sizes[0], self._limit)
        return float(np.mean(np.abs(ratio - 1) @ shares))

    def promise(self, design: Any, *, heavy: bool = False) -> tuple[float, float]:
        """How much a term would raise the log likelihood, and the variance that it would need."""
        pull = design.T @ self.scores
        products = pull.T @ pull
        expected = np.trace(products[1:, 1:]) / SIMULATIONS + 1e-300
        # Products between simulations show how many independent unknowns the term comes to.
        spread = np.mean(products[1:, 1:][~np.eye(SIMULATIONS, dtype=bool)] ** 2) + 1e-300
        gain = likelihood_gain(products[0, 0] / expected) * max(expected**2 / spread, 1)
        variance = max(products[0, 0] - expected, 0) / spread
        # If `heavy`, one unknown may stand out by itself, beyond what the best of so many would.
        each = np.mean(pull[:, 1:] ** 2, axis=1) + 0.01 * expected / max(len(pull), 1)
        alone = likelihood_gain(pull[:, 0] ** 2 / each) - 2 * np.log(len(pull) + 1)
        if heavy and alone.max(initial=0) > gain:
            return float(alone.max()), float((pull[:, 0] / each)[alone.argmax()] ** 2 / 10)
        return float(gain), variance


def likelihood_gain(ratio: Any) -> Any:
    """For one unknown, whose pull on the residuals has this square over the expected one."""
    ratio = np.maximum(ratio, 1)
    return (ratio - 1 - np.log(ratio)) / 2


def _signs(count: int, seed: int) -> Floats:
    return np.random.default_rng(seed).integers(0, 2, (count, SIMULATIONS), np.int8) * 2.0 - 1


def _tails(excess: Floats) -> Floats:
    """What Student's t charges for each factor on a variance."""
    return _FREEDOM * (np.log(excess) + 1 / excess - 1) / 2
