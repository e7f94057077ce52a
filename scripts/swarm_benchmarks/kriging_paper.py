"""Tables 2 to 5 and Figures 2 to 5 of the kriging paper, doi:10.1155/2019/1574918."""

import time
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from geomagkrig.swarm.loop import Weights
from geomagkrig.swarm.methods import SWARMS
from geomagkrig.swarm.variants import CLERC_ACCELERATION, AdaptiveCompression
from swarm_benchmarks.functions import griewank, rastrigin, sphere
from swarm_benchmarks.trials import Problem, altered, beside, curves, print_table

METHODS = ("pso", "cfpso", "acfpso")
FUNCTIONS = (sphere, rastrigin, griewank)
# By dimensions and iterations: a row for each function, and (mean, deviation) for each method.
PUBLISHED = {
    (5, 100): [
        [(0.0073, 0.0062), (2.0150e-4, 2.8657e-4), (7.7923e-9, 2.2586e-8)],
        [(0.0112, 0.0081), (2.1919e-4, 4.7060e-4), (2.3561e-8, 4.7727e-8)],
        [(0.0085, 0.0063), (9.3705e-5, 1.3605e-4), (1.4708e-9, 2.2445e-9)],
    ],
    (10, 100): [
        [(0.1516, 0.0727), (3.2353e-4, 4.4511e-4), (3.3724e-7, 7.7252e-7)],
        [(0.1706, 0.0748), (2.3591e-4, 3.2564e-4), (3.6331e-7, 7.2917e-7)],
        [(0.0200, 0.0084), (6.2005e-5, 1.2158e-4), (2.5018e-7, 6.2321e-7)],
    ],
    (5, 500): [
        [(0.0066, 0.0047), (2.5869e-24, 1.4169e-23), (0, 0)],
        [(0.0059, 0.0038), (2.0724e-15, 8.3850e-15), (0, 0)],
        [(0.0012, 8.3142e-4), (9.6219e-17, 1.9059e-16), (0, 0)],
    ],
    (10, 500): [
        [(0.00375, 0.00259), (2.39e-25, 1.31e-24), (1.53e-35, 4.46e-35)],
        [(0.00225, 0.00152), (1.77e-16, 7.15e-16), (0, 0)],
        [(0.00928, 0.00429), (7.40e-18, 4.05e-17), (0, 0)],
    ],
}


def tables(runs: int, plot: Path | None = None) -> None:
    figure = Figure(figsize=(10, 6.5), layout="constrained")
    panels = figure.subplots(len(FUNCTIONS), len(PUBLISHED), sharex="col").T
    for column, ((dimensions, iterations), table) in zip(panels, PUBLISHED.items(), strict=True):
        rows = []
        for axes, function, printed in zip(column, FUNCTIONS, table, strict=True):
            problem = Problem(function, 100, dimensions)
            for method, (mean, deviation) in zip(METHODS, printed, strict=True):
                start = time.process_time()
                best = curves(SWARMS[method], problem, runs, iterations=iterations)
                seconds = (time.process_time() - start) / runs
                scores = beside(best[:, -1].mean(), mean), beside(best[:, -1].std(), deviation)
                rows.append([problem.name, method, *scores, seconds])
                axes.semilogy(np.arange(iterations) + 1, best.mean(axis=0))
            axes.tick_params(which="minor", labelleft=False)
            axes.set_title(f"{problem.name}, {dimensions} variables", fontsize="medium")
        print_table(
            f"{dimensions} variables, {iterations} iterations, {runs} runs: measured (published)",
            ["function", "method", "mean", "deviation", "seconds a run"],
            rows,
        )
    if plot:
        figure.legend(panels[0, 0].lines, METHODS, loc="outside upper center", ncols=len(METHODS))
        figure.supxlabel("Iteration")
        figure.supylabel(f"Best value, mean of {runs} runs")
        figure.savefig(plot, dpi=90)


class FactorAsInertia(AdaptiveCompression):
    """φ on the old velocity alone, against equation 14. The paper's text once calls it w."""

    def weights(self) -> Weights:
        return Weights(super().weights().inertia, CLERC_ACCELERATION, CLERC_ACCELERATION)


def readings(runs: int) -> None:
    """Table 2 under other choices for what the paper leaves unsaid."""
    choices = {
        "as implemented: ±100, speed limit 20": (100, 0.1, AdaptiveCompression),
        "speed limit 4": (100, 0.02, AdaptiveCompression),
        "speed limit 200": (100, 1.0, AdaptiveCompression),
        "box ±1, speed limit 0.5": (1, 0.25, AdaptiveCompression),
        "acfpso's φ on the old velocity alone": (100, 0.1, FactorAsInertia),
    }
    rows = [["published", *(mean for printed in PUBLISHED[5, 100][:2] for mean, _ in printed)]]
    for label, (reach, speed_limit, adaptive) in choices.items():
        variants = [SWARMS["pso"], SWARMS["cfpso"], adaptive]
        limited = [altered(variant, speed_limit=speed_limit) for variant in variants]
        means = [
            curves(variant, Problem(function, reach, 5), runs, iterations=100)[:, -1].mean()
            for function in (sphere, rastrigin)
            for variant in limited
        ]
        rows.append([label, *means])
    header = [f"{name} {method}" for name in ("Sphere", "Rastrigin") for method in METHODS]
    print_table(f"5 variables, 100 iterations: mean of {runs} runs", ["reading", *header], rows)
