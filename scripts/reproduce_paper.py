"""Redo Tables 6 and 7 and Figures 7 to 10 of the ACFPSO kriging paper on any survey.

The paper is Math. Probl. Eng. 2019, doi:10.1155/2019/1574918. A random tenth of the samples
predicts the rest. The output is Markdown, as it stands in docs/paper.md.
"""

import argparse
import warnings
from collections.abc import Sequence
from pathlib import Path
from time import perf_counter

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator
from swarm_benchmarks.trials import print_table

import geomagkrig as gk
from geomagkrig.report import figures
from geomagkrig.validation.methods import PAPER_FITTERS
from geomagkrig.validation.scores import Comparison

EXAMPLE = Path(__file__).resolve().parents[1] / "data" / "example.csv.xz"
KRIGINGS = [f"{fitter}-kriging" for fitter in PAPER_FITTERS]
METHODS = ["idw", "rbf", *KRIGINGS]
OBJECTIVES = ["weighted", "squares", "mae", "mape", "cv"]
#: The share of the samples that the paper trains on.
KNOWN = 0.1


def main(argv: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("survey", nargs="?", default=EXAMPLE, help="default: the example")
    parser.add_argument(
        "--region", metavar="W/E/S/N", help="use this piece, in metres, without its tie lines"
    )
    parser.add_argument("--figures", type=Path, metavar="PNG", help="draw Figures 7 to 10 here")
    parser.add_argument("--draws", type=int, default=10, help="splits that test the claims")
    arguments = parser.parse_args(argv)

    # The Gaussian model needs steadying in most of these fits, and would say so each time.
    warnings.filterwarnings("ignore", "In a fold", gk.GeomagkrigWarning)
    survey = gk.read_survey(arguments.survey)
    if arguments.region:
        survey = cut_piece(survey, *map(float, arguments.region.split("/")))
    began = perf_counter()
    table = gk.compare(survey, METHODS, train_fraction=KNOWN)
    print(f"{len(survey):,} samples. The six methods took {perf_counter() - began:.1f} s in all.")

    print_fits(table)
    print_scores("Table 7", table)
    print_scores("On withheld lines", gk.compare(survey, METHODS))
    print_objectives(survey)
    others = [
        gk.compare(survey, METHODS, train_fraction=KNOWN, seed=seed)
        for seed in range(1, arguments.draws)
    ]
    print_claims([table, *others])
    if arguments.figures:
        draw(survey, table).savefig(arguments.figures, dpi=75)


def cut_piece(survey: gk.Survey, west: float, east: float, south: float, north: float) -> gk.Survey:
    x, y, geometry = survey.easting, survey.northing, survey.geometry
    inside = (west <= x) & (x <= east) & (south <= y) & (y <= north)
    return survey.select(
        inside if geometry.line is None else inside & ~geometry.is_tie[geometry.line]
    )


def print_fits(table: Comparison) -> None:
    rows = []
    for name in KRIGINGS:
        fit = table.estimators[name].fit_
        numbers = fit.model.range, fit.model.partial_sill, fit.model.nugget, fit.mae, fit.mape
        rows.append([fit.fitter, *(f"{n:.1f}" for n in numbers), f"{fit.objective:.4g}"])
    header = "Fitter", "a (m)", "C (nT²)", "C0 (nT²)", "MAE (nT²)", "MAPE (%)", "Objective"
    print_table("Table 6", header, rows)


def print_scores(title: str, table: Comparison) -> None:
    cells = table.formatted().drop(columns=["MSE", "MSSE"])
    print_table(title, ["Method", *cells.columns], cells.itertuples())


def print_objectives(survey: gk.Survey) -> None:
    """Part the effect of what is minimised from that of how."""
    rows = []
    for objective in OBJECTIVES:
        pair = {name: gk.Kriging(fitter=name, objective=objective) for name in ("ls", "acfpso")}
        table = gk.compare(survey, pair, train_fraction=KNOWN)
        rows.append([f"`{objective}`", *(f"{mae:.3f}" for mae in table["mae"])])
    print_table("By objective", ["Objective", "MAE by LS", "MAE by ACFPSO"], rows)


def print_claims(tables: list[Comparison]) -> None:
    """How often the paper's claims hold, over random tenths and seeds of the swarms."""
    rmse = [table["rmse"] for table in tables]
    claims = {
        "RBF ahead of IDW": [r["rbf"] < r["idw"] for r in rmse],
        "Every kriging ahead of IDW": [r[KRIGINGS].max() < r["idw"] for r in rmse],
        "Every kriging ahead of RBF": [r[KRIGINGS].max() < r["rbf"] for r in rmse],
        "ACFPSO 1% or more ahead of LS": [r[KRIGINGS[-1]] < 0.99 * r[KRIGINGS[0]] for r in rmse],
    }
    rows = [(claim, f"{sum(held)} of {len(held)}") for claim, held in claims.items()]
    gain = [100 * (1 - t.at[KRIGINGS[-1], "mae"] / t.at[KRIGINGS[0], "mae"]) for t in tables]
    rows += [("ACFPSO's MAE below that of LS by", f"{max(gain):z.2f}% at most")]
    print_table("The claims", ["Claim", "Result"], rows)


def draw(survey: gk.Survey, table: Comparison) -> Figure:
    krigings = [table.estimators[name] for name in KRIGINGS]
    fits, acfpso = [kriging.fit_ for kriging in krigings], krigings[-1]
    figure = Figure(figsize=(12, 12), layout="constrained")
    ax = figure.subplot_mosaic(
        [["7", "8"], ["9a", "9b"], ["10a", "10b"]], height_ratios=[3, 1.3, 4.6]
    )
    figures.aggregation_rate(ax["7"], fits)
    figures.variogram(ax["8"], acfpso.experimental_, fits)
    figures.misfit_bars(ax["9a"], fits, "mae", units=survey.units)
    figures.misfit_bars(ax["9b"], fits, "mape")
    levels = MaxNLocator(16).tick_values(*np.quantile(survey.value, [0.005, 0.995]))
    figures.measured_contours(ax["10a"], survey, levels=levels)
    figures.contour_map(ax["10b"], acfpso.grid(), levels=levels)
    ax["10b"].set(xlim=ax["10a"].get_xlim(), ylim=ax["10a"].get_ylim())
    subjects = {"10a": ": measured", "10b": ": kriged from a tenth, by ACFPSO"}
    for number, axes in ax.items():
        axes.set_title(f"Figure {number}{subjects.get(number, '')}", loc="left")
    return figure


if __name__ == "__main__":
    main()
