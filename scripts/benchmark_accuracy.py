"""Score the default kriging between the lines, against the gridders that a user would pick instead.

Prints Markdown tables. A ratio is our RMSE over that of the best peer on the same case. Coverage
is the share of errors within 1.96 standard deviations: overall, and in the thirds of the scored
samples around which the known data vary least and most.

The groups `britain`, `offset`, `modelled`, `platforms`, `unlike` and `fieldwork` took no part in
choosing the defaults. The others did. Needs GMT and Harmonica.
"""

import argparse
import warnings
from collections.abc import Iterable, Iterator
from pathlib import Path

import numpy as np
from forward_model import fly
from grid_benchmarks import cases
from grid_benchmarks.cases import POSITION, Case
from grid_benchmarks.gridders import PEERS, SPLINE, line_means
from grid_benchmarks.markdown import print_row, start_table
from scipy.spatial import KDTree
from scipy.stats import gmean

import geomagkrig as gk

GROUPS = (
    *("britain", "offset", "modelled", "platforms", "unlike", "fieldwork"),
    *("tuning", "ground", "turned", "crests", "overshoot"),
)
TURN = 37


def krige(case: Case) -> tuple[np.ndarray, np.ndarray]:
    kriging, at = gk.Kriging().fit(cases.as_survey(case.known)), case.withheld
    layers = kriging.predict_layers(at.easting, at.northing, height=at.get("height"))
    return layers["value"], layers["std"]


def coverages(case: Case, predicted: np.ndarray, std: np.ndarray) -> list[float]:
    """Of all withheld samples, the quietest third and the most active third."""
    means = line_means(case)
    _, nearest = KDTree(means[POSITION]).query(case.withheld[POSITION], 24)
    activity = means.value.to_numpy()[nearest].std(axis=1)
    covered = np.abs(predicted - case.withheld.value.to_numpy()) <= 1.96 * std
    quiet, _, active = np.array_split(covered[activity.argsort()], 3)
    return [covered.mean(), quiet.mean(), active.mean()]


def compare(title: str, group: Iterable[Case], peers: Iterable[str] = tuple(PEERS)) -> None:
    start_table(title, "case", "RMSE, nT", *peers, "ratio", "coverage", "quiet", "active")
    ratios, shares = {}, []
    for case in group:
        predicted, std = krige(case)
        ours, theirs = case.rmse(predicted), [case.rmse(PEERS[peer](case)) for peer in peers]
        ratio = ratios[case.name] = ours / np.min(theirs)
        shares.append(coverages(case, predicted, std))
        errors = (f"{error:.2f}" for error in (ours, *theirs))
        print_row(case.name, *errors, f"{ratio:.3f}", *(f"{share:.1%}" for share in shares[-1]))
    worst, low, high = max(ratios, key=ratios.__getitem__), np.min(shares, 0), np.max(shares, 0)
    print(
        f"\nGeometric mean ratio {gmean(list(ratios.values())):.3f}; "
        f"worst {ratios[worst]:.3f} ({worst}). Coverage {low[0]:.1%} to {high[0]:.1%}; "
        f"at least {low[1]:.1%} in a quiet third and {low[2]:.1%} in an active one."
    )


def turn(group: Iterable[Case]) -> None:
    start_table(f"Turned by {TURN}°", "case", "RMSE as flown, nT", "turned", "change")
    for case in group:
        before, after = (each.rmse(krige(each)[0]) for each in (case, case.turned(TURN)))
        print_row(case.name, f"{before:.2f}", f"{after:.2f}", f"{after / before - 1:+.2%}")


def crests() -> None:
    """Of a ridge 100 nT high on rolling ground, midway between lines 200 m apart."""
    angles = 0, 10, 20, 30, 40, 45
    start_table("Mean crest, nT", "width at half height", *(f"{a}° off normal" for a in angles))
    for width in 50, 70, 120:
        print_row(f"{width} m", *(f"{crest(width, np.radians(a)):.0f}" for a in angles))


def crest(width: float, angle: float) -> float:
    def field(east: np.ndarray, north: np.ndarray, ridge: float = 100) -> np.ndarray:
        across = (north - 1500) * np.cos(angle) - (east - 1500) * np.sin(angle)
        ground = 40 * np.sin(east / 700) * np.cos(north / 900)
        return ground + ridge * 16 ** -((across / width) ** 2)

    survey = fly(lambda x, y, _: field(x, y), lines=16, spacing=200, step=8, wander=4, noise=0.5)
    east = np.arange(700.0, 2400, 200)
    north = 1500 + (east - 1500) * np.tan(angle)
    return float(np.mean(gk.Kriging().fit(survey).predict(east, north) - field(east, north, 0)))


def overshoots(surveys: dict[str, gk.Survey]) -> None:
    start_table("Overshoot", "survey", "furthest beyond the readings, as a share of their span")
    for name, survey in surveys.items():
        grid, value = gk.Kriging().fit(survey).grid().value, survey.value
        beyond = max(grid.max() - value.max(), value.min() - grid.min(), 0)
        print_row(name, f"{float(beyond) / np.ptp(value):.1%}")


def named_cases(osborne: Path, rio: Path | None) -> Iterator[Case]:
    for name, corner in cases.HEADLINE.items():
        yield cases.osborne_case(osborne, corner, name)
    if rio:
        yield cases.rio_case(rio)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    add = parser.add_argument
    add("osborne", type=Path, help="osborne-magnetic.csv.xz, doi:10.5281/zenodo.5882209")
    add("rio", type=Path, nargs="?", help="rio-magnetic.csv.xz, from Verde's sample data")
    add("ground", type=Path, nargs="*", help="surveys walked north and south, in local metres")
    add("--britain", type=Path, help="britain-magnetic.csv.xz, doi:10.5281/zenodo.5879260")
    add("--log", type=Path, action="append", default=[], help="another survey to try for overshoot")
    add("--only", action="append", choices=GROUPS, help="run this group; may be repeated")
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", gk.GeomagkrigWarning)
    osborne, groups = arguments.osborne, arguments.only or GROUPS

    if "britain" in groups and arguments.britain:
        compare("Britain", cases.britain_cases(arguments.britain))
    if "offset" in groups:
        compare("Osborne, offset squares", (cases.osborne_case(osborne, at) for at in cases.OFFSET))
    if "modelled" in groups:
        compare("Forward-modelled airborne surveys", cases.modelled_cases())
    if "platforms" in groups:
        compare("Forward-modelled ground, drone and marine surveys", cases.platform_cases())
    if "unlike" in groups:
        compare("Unlike surveys", cases.unlike_cases(), [SPLINE])
    if "fieldwork" in groups:
        compare("Forward-modelled fieldwork", cases.fieldwork_cases(), [SPLINE])
    if "tuning" in groups:
        compare("Tuning: named cases", named_cases(osborne, arguments.rio))
        compare("Tuning: Osborne", (cases.osborne_case(osborne, at) for at in cases.TUNING))
    if "ground" in groups and arguments.ground:
        walked = (case for path in arguments.ground for case in cases.ground_cases(path))
        compare("Tuning: walked surveys", walked)
    if "turned" in groups:
        turn(named_cases(osborne, arguments.rio))
    if "crests" in groups:
        crests()
    if "overshoot" in groups:
        surveys = {path.name: gk.read_survey(path) for path in arguments.log}
        surveys |= {path.name: gk.read_survey(path, crs="local") for path in arguments.ground}
        if arguments.britain:
            surveys["Britain"] = gk.read_survey(arguments.britain, to_crs=cases.BRITAIN_CRS)
        overshoots(surveys)


if __name__ == "__main__":
    main()
