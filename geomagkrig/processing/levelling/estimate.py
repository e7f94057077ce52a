"""Estimate a survey's errors of level: geology is a function of place, and they are of time."""

from __future__ import annotations

from collections import Counter
from collections.abc import Set

import numpy as np

from geomagkrig._arrays import Floats
from geomagkrig.processing.levelling.comparisons import at_crossovers, in_patches
from geomagkrig.processing.levelling.findings import LevelErrors
from geomagkrig.processing.levelling.recording import Recording
from geomagkrig.processing.levelling.terms import (
    clock_of,
    error_bases,
    geology_bases,
    groups,
    odds_of_steps,
)
from geomagkrig.processing.mixed_model import (
    SETTLED,
    SIMULATIONS,
    MixedModel,
    Term,
    likelihood_gain,
)
from geomagkrig.survey.plane import direction
from geomagkrig.survey.survey import Survey

#: Minus the log of the prior odds: of a new kind of term, of more of a kind that is there already,
#: of a step at an ordinary turn, and of there being any geology that follows the lines.
_NEW_KIND, _SAME_KIND, _STEP, _ALONG_LINES = 4.0, 1.0, 9.0, 7.0
_GEOLOGY = {"geology", "narrow"}
#: The most rounds of a fit: for a small survey, a large one, and a quick check of a large one.
_ROUNDS = 24, 16, 11
#: So few runs can neither prove offsets nor rule them out.
_FEW_RUNS = 12
#: No dyke keeps to one line for this many line spacings.
_LONGEST_DYKE = 120
#: A correction under this share of the field's standard deviation erases no anomaly.
_HARMLESS = 0.07
#: However long the survey, it is cut into no more means than this.
_MOST_MEANS = 100_000


def find_level_errors(survey: Survey, *, thorough: bool = True) -> LevelErrors | None:
    """None if nothing can be compared. Unless `thorough`, a sample of the ground must do."""
    from threadpoolctl import threadpool_limits

    fine = Recording.of(survey, 1_000_000 if thorough else 250_000)
    if fine is None:
        return None
    # The systems are small, and threads would only make the result depend on their number.
    with threadpool_limits(1, "blas"):
        problem = _Problem(survey, fine, thorough)
        if not len(problem.observed):
            return None
        if problem.crossed[problem.means.run].mean() > 0.5:
            errors = problem.result(problem.fit(geology_first=True))
            if thorough and "ties" in errors.parts and not errors.matter(ties=False):
                # Ties that were left out of an earlier levelling must not bend level traverses.
                barred = {"steps", "drift", "heading", "offsets", *_GEOLOGY}
                errors = problem.result(problem.fit(geology_first=False, barred=barred))
            return errors
        models = problem.both_ways()
        if problem.drift_is_unfounded(*models):
            models = problem.both_ways(barred={"drift"})
        return problem.result(*models)


class _Problem:
    """The comparisons of one survey, and the terms that may explain them.

    A term is named by its place in `bases`, or, if it is a step, by minus the rank of its run.
    """

    def __init__(self, survey: Survey, fine: Recording, thorough: bool) -> None:
        from scipy.sparse import block_diag, csr_array, vstack

        geometry, runs = survey.geometry, len(fine.starts)
        self.length = length = fine.travelled(fine.spacing)[fine.ends].sum()
        self.means = means = fine.coarser(max(0.5, length / _MOST_MEANS))
        self.is_tie = np.zeros(runs, bool)
        if geometry.line is not None:
            self.is_tie = np.asarray(geometry.is_tie[geometry.line[means.row[means.middles]]])
        crossing = at_crossovers(fine, means)
        self.crossed = np.bincount(means.run, abs(crossing.weights).sum(axis=0)) > 1.5
        crossing = crossing.some(20_000 if thorough else 3000)
        # A tie has said all that it can at its crossovers.
        chosen = np.flatnonzero(~(self.is_tie & self.crossed)[means.run])
        most = np.clip(1.3 * runs, 300, 2000) if thorough else np.clip(runs / 3, 60, 200)
        beside = in_patches(means, chosen, direction(geometry.azimuth or 0), int(most), thorough)

        self.rounds = _ROUNDS[0] if runs < 150 else _ROUNDS[1 if thorough else 2]
        self.observed = np.append(beside.value, crossing.value)
        self.is_crossover = np.arange(len(self.observed)) >= len(beside)
        self.variances = block_diag([beside.variances, crossing.variances]).toarray()
        self.repeats = np.where(self.is_crossover, 1, beside.repeats)
        self.weights = vstack([beside.weights, crossing.weights], "csr")
        on_ground = vstack([beside.weights, csr_array(crossing.weights.shape)], "csr")

        clock, knots = clock_of(survey, means), 1000 if thorough else 300
        errors = list(error_bases(survey, means, clock, self.is_tie, self.crossed, knots))
        geology = list(geology_bases(survey, means, on_ground))
        self.bases = errors + geology
        designs = [(self.weights @ basis.matrix).tocsc() for basis in errors]
        designs += [basis.design.tocsc() for basis in geology]
        # What a comparison cancels leaves rounding errors, which must not pass for evidence.
        least = 1e-8 * abs(self.weights).sum(axis=1)
        for design in designs:
            design.data[np.abs(design.data) < least[design.indices]] = 0
            design.eliminate_zeros()
        # Unknowns that no comparison sees would only take time.
        self.seen = [np.flatnonzero(np.diff(design.indptr)) for design in designs]
        self.designs = [design[:, seen] for design, seen in zip(designs, self.seen, strict=True)]
        self.by_run = (self.weights @ groups(means.run)).tocsc()
        self.order = np.argsort(clock[means.starts], kind="stable")
        self.rank = np.argsort(self.order)
        self.odds = odds_of_steps(survey, means, self.order)

    def both_ways(self, barred: Set[str] = frozenset()) -> list[MixedModel]:
        """The likelier first. With no crossovers, whatever is fitted first may explain it all."""
        first = self.fit(geology_first=False, barred={"narrow", *barred})
        errors = self.result(first)
        is_doubtful = np.ptp(errors.sum_of("steps", "drift", "offsets")) > 4 * errors.faintest
        is_doubtful &= self.length < _LONGEST_DYKE * len(self.order)
        if not is_doubtful or self.drift_is_unfounded(first):
            return [first]
        second = self.fit(geology_first=True, barred=barred)
        # Narrow geology can mimic any offset, so it must earn its place, unless some is plain.
        odds = _ALONG_LINES / (5 if "geology" in self._kinds(first) else 1)
        # Stripes too faint to be anyone's anomaly are better removed than kept.
        other = self.result(second)
        apart, field = errors.total - other.total, self.means.value - errors.total
        if apart.std() < _HARMLESS * field.std() and len(errors.steps) <= len(other.steps):
            return [first]
        second.cost += odds * bool(_GEOLOGY & self._kinds(second))
        return sorted([first, second], key=lambda model: model.cost)

    def fit(self, *, geology_first: bool, barred: Set[str] = frozenset()) -> MixedModel:
        """Add the most promising term at each round, while the model drops those that fade."""
        # The patches have scaled their sums, so scatter far above that is for a term to explain.
        limit = np.inf if self.is_crossover.all() else 2 * self.repeats[0]
        model = MixedModel(self.observed, {}, self.variances, self.repeats, limit)
        for name, basis in enumerate(self.bases):
            is_first = basis.least or (geology_first and basis.kind in _GEOLOGY)
            if is_first and len(self.seen[name]):
                self._add(model, name, basis.least or np.var(self.means.value) / 10 + 1e-12)
        tried = Counter[int]()
        for turn in range(self.rounds):
            before, change = model.cost, model.refit()
            offers = self._offers(model, tried, barred) if turn < self.rounds - 5 else {}
            if not offers and change < SETTLED and model.is_robust and before - model.cost < 2:
                break
            if turn > 2 or not geology_first:
                tried.update(offers.keys())
                for name, variance in offers.items():
                    self._add(model, name, variance)
            model.is_robust |= turn > 7 or not offers
        return model

    def _offers(self, model: MixedModel, tried: Counter[int], barred: Set[str]) -> dict[int, float]:
        """The terms to add next, and their variances. Each failed try counts against a term."""
        gains, variances, kinds = {}, {}, self._kinds(model)
        for name, basis in enumerate(self.bases):
            # Ties have errors of their own only if they stand off the traverses as a whole.
            is_open = basis.kind != "ties" or "ties" in kinds or basis.matrix.shape[1] == 1
            if name not in model.terms and basis.kind not in barred and is_open:
                gain, variances[name] = model.promise(self.designs[name], heavy=basis.cluster > 0)
                gains[name] = gain - self._penalty(model, name) * (1 + tried[name])

        pull = np.cumsum((self.by_run.T @ model.scores)[self.order][::-1], axis=0)[-2::-1]
        spread = np.mean(pull[:, 1:] ** 2, axis=1)
        spread += 1e-9 * spread.max(initial=0) + 1e-300
        promise = likelihood_gain(pull[:, 0] ** 2 / spread)
        # Offsets or drift may be standing in for a step, which then promises less than it gives.
        is_hidden = bool({"offsets", "drift"} & kinds) and tried.total() < 8
        steps: list[int] = []
        for k in np.argsort(-promise - 1.5 * self.odds)[:50].tolist():
            # Neighbouring breaks promise much the same, so only the best of them is offered.
            if (name := -1 - k) not in model.terms and all(abs(name - s) > 5 for s in steps):
                needed = self._penalty(model, name) / (4 if is_hidden else 1)
                gains[name] = promise[k] - needed - _NEW_KIND * tried[name]
                variances[name] = (pull[k, 0] / spread[k]) ** 2
                steps.append(name)

        worthwhile = [name for name, gain in gains.items() if gain > 0]
        worthwhile = [name for name in worthwhile if self._kind(name) not in barred]
        if not worthwhile:
            return {}

        def merit(name: int) -> tuple[bool, float]:
            # Gains are rough, so a term of a few unknowns goes before one that promises a bit more.
            is_simple = self._kind(name) in ("steps", "sensors") or len(self.seen[name]) < 3
            is_simple &= name >= 0 or model.is_robust or sum(k < 0 for k in tried) < 2
            return self._kind(name) not in _GEOLOGY, gains[name] * (
                3 if is_simple else 1 if name >= 0 else 0.3
            )

        best = max(worthwhile, key=merit)
        # Steps would otherwise take the level that all the ties share.
        best = next((k for k in worthwhile if best < 0 and self._kind(k) == "ties"), best)
        names = [best] if best >= 0 else [name for name in steps if gains[name] > gains[best] / 2]
        return {name: variances[name] for name in names}

    def _kind(self, name: int) -> str:
        return "steps" if name < 0 else self.bases[name].kind

    def _kinds(self, model: MixedModel) -> set[str]:
        return set(map(self._kind, model.terms))

    def _penalty(self, model: MixedModel, name: int) -> float:
        if name < 0:
            return _STEP - 1.5 * self.odds[-1 - name]
        kind, kinds = self._kind(name), self._kinds(model)
        # Where the heading matters, no two lines are walked or flown quite alike.
        is_known = kind in kinds - _GEOLOGY or (kind == "offsets" and "heading" in kinds)
        return 0 if kind == "regional" else _SAME_KIND if is_known else _NEW_KIND

    def _add(self, model: MixedModel, name: int, variance: float) -> None:
        from scipy.sparse import csc_array

        if name >= 0:
            design, more = self.designs[name], self.bases[name][2:4]
        else:
            column = self.by_run @ (1.0 * (self.rank >= -name))
            column[np.abs(column) < 1e-9 * np.abs(column).max()] = 0
            design, more = csc_array(column[:, None]), (0, 0.0)
        variance = min(variance, float(np.ptp(self.means.value)) ** 2 + 1e-12)
        model.terms[name] = Term(design, variance, self._penalty(model, name), *more)

    def _errors(self, model: MixedModel) -> tuple[dict[str, Floats], Floats]:
        """The errors by kind, and the draws."""
        parts: dict[str, Floats] = {}
        draws = np.zeros((len(self.means), SIMULATIONS), np.float32)
        steps = np.zeros((len(self.order), 1 + SIMULATIONS))
        for name, term in model.terms.items():
            if name < 0:
                steps[-name] = np.append(term.value, term.errors)
            elif (basis := self.bases[name]).kind not in {"regional", *_GEOLOGY}:
                matrix = basis.matrix.tocsr()[:, self.seen[name]]
                parts[basis.kind] = parts.get(basis.kind, 0) + matrix @ term.value
                draws += matrix @ term.errors
        if steps.any():
            levels = np.cumsum(steps, axis=0)[self.rank][self.means.run]
            parts["steps"] = levels[:, 0]
            draws += levels[:, 1:]
        return parts, draws - draws.mean(axis=0)

    def drift_is_unfounded(self, model: MixedModel, *others: MixedModel) -> bool:
        """Whether a drift is unsure, or would leave more relief in the field than it took away.

        Without ties a drift is summed from the slopes of lines, and a slight bias grows to a ramp.
        """
        parts, draws = self._errors(model)
        if "drift" not in parts:
            return False
        drift = parts["drift"] - parts["drift"].mean()
        left = self.means.value - sum(parts.values())
        sigmas = 5 if any("geology" in self._kinds(each) for each in (model, *others)) else 2.5
        return bool(drift.std() < sigmas * draws.std() or drift @ left < -0.75 * drift @ drift)

    def result(self, model: MixedModel, *others: MixedModel) -> LevelErrors:
        parts, draws = self._errors(model)
        total = sum(parts.values(), np.zeros(len(self.means)))
        for other in others:
            # The costs are approximate, so their difference counts for a third of what it says.
            chance = 1 / (1 + np.exp(min((other.cost - model.cost) / 3, 50)))
            apart = sum(self._errors(other)[0].values(), -total) * np.sqrt(chance)
            draws += np.outer(apart - apart.mean(), (-1) ** np.arange(SIMULATIONS))
        steps = {
            (int(self.order[-name - 1]), int(self.order[-name])): float(term.value[0])
            for name, term in model.terms.items()
            if name < 0
        }
        seen = (self.weights @ total) ** 2 / model.noise * self.repeats
        between, across = (
            float(np.sqrt(np.quantile(seen[rows], 0.8))) if rows.any() else 0.0
            for rows in (~self.is_crossover, self.is_crossover)
        )
        geology = np.zeros(len(self.means))
        for name, term in model.terms.items():
            if self._kind(name) in _GEOLOGY:
                geology += self.bases[name].matrix[:, self.seen[name]] @ term.value
        hint = 0.0
        offsets = next((k for k, each in enumerate(self.bases) if each.kind == "offsets"), None)
        if offsets is not None and "offsets" not in parts:
            gain, variance = model.promise(self.designs[offsets])
            if len(self.order) <= _FEW_RUNS:
                levels = np.bincount(self.means.run, self.means.value) / np.bincount(self.means.run)
                if len(bend := np.diff(levels, 2)) > 1:
                    # Geology bends several lines the same way, which offsets do not.
                    alike = bend[1:] @ bend[:-1] / (bend @ bend + 1e-300)
                    hint = float(np.median(bend**2) / 3 * np.interp(alike, (0.1, 0.4), (1, 0)))
            elif gain > 1:
                hint = variance
        runs = self.order, self.is_tie, self.crossed
        return LevelErrors(self.means, parts, steps, draws, geology, (between, across), hint, *runs)
