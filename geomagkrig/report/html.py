"""One HTML file that shows a grid or a comparison to someone else, offline or on paper."""

from __future__ import annotations

import re
import warnings
from collections import deque
from dataclasses import replace
from math import isfinite
from os.path import commonprefix
from pathlib import Path
from typing import TYPE_CHECKING

from geomagkrig._files import PathLike
from geomagkrig.errors import GeomagkrigWarning, InputError, recorded_warnings, rounded
from geomagkrig.grid.from_xarray import as_stream
from geomagkrig.grid.stream import GridStream
from geomagkrig.interpolate.estimator import Estimator
from geomagkrig.report import figures, pictures
from geomagkrig.report.corrections import corrections_section, levels_section
from geomagkrig.report.facts import METHODS, counted, metres, survey_facts
from geomagkrig.report.maps import (
    INFILL,
    Overlay,
    can_be_drawn,
    find_places,
    infill_section,
    maps_section,
    site_pictures,
)
from geomagkrig.report.page import FULL, Page, Section, write_page
from geomagkrig.report.pictures import profiles_section
from geomagkrig.survey.survey import Survey, require_survey
from geomagkrig.validation.comparison import MAX_SAMPLES, central_part, compare
from geomagkrig.validation.scores import Comparison
from geomagkrig.validation.study import Study

if TYPE_CHECKING:
    import pandas as pd
    import xarray as xr

    from geomagkrig.validation.methods import Method

#: A report is drawn from at most this many cells, which is more than a page can show.
REPORT_CELLS = 4_000_000
#: The most cells along a side of a comparison's map.
MAP_CELLS = 1000
#: A survey too large for `compare` to take whole is validated on about this many samples.
PART_SAMPLES = 300_000
_SCORES = "Scores on withheld samples"
#: A client is told if R² is under this, or if the 95% intervals hold less than this.
_POOR_R2, _POOR_COVERAGE = 0.5, 0.88
_WITHHELD = {"lines": "whole lines", "ties": "the tie lines", "blocks": "blocks of ground"}


def write_report(
    result: xr.Dataset | GridStream | Comparison | Study,
    path: PathLike,
    survey: Survey,
    estimator: Estimator | None = None,
    *,
    title: str | None = None,
    command: str = "",
) -> None:
    """Write a grid, or a comparison of methods, as one HTML page that holds its own pictures.

    Parameters
    ----------
    result
        A grid, with any derived layers, or the table of `compare` or `compare_fitters`. A
        comparison is shown with maps of the whole survey by the method with the lowest RMSE.
    path
        The file to write.
    survey
        The readings that `result` was made from.
    estimator
        The fitted estimator that made the grid. It is described, and scored on withheld lines.
        A comparison holds its own.
    title
        The heading of the page. By default the name of the survey's files.
    command
        The command or code that repeats the work, to be shown at the foot of the page.

    Examples
    --------
    >>> import geomagkrig as gk
    >>> survey = gk.example_survey().select(slice(None, None, 40))
    >>> spline = gk.RBF().fit(survey)
    >>> gk.write_report(spline.grid(cell=200), "tmi.html", survey, spline, title="Block 4")
    """
    require_survey(survey)
    if isinstance(result, Comparison):
        page = _of_comparison(survey, result)
    elif isinstance(result, Study):
        page = _of_study(survey, result)
    elif estimator is None:
        raise InputError("The report of a grid needs the fitted estimator that made it.")
    else:
        page = _of_grid(survey, estimator, _shown(result))
    facts, title = survey_facts(survey), title or _name(survey)
    subtitle = [title and page.title, facts.get("Time"), facts["CRS"] * bool(survey.crs)]
    page = replace(page, title=title or page.title)
    write_page(path, page, " · ".join(filter(None, subtitle)), survey.source.files, command)


def _name(survey: Survey) -> str:
    """What the files are called, as far as they agree."""
    stems = [re.sub(r"(?i)(\.[a-z]\w*)+$", "", Path(file).name) for file in survey.source.files]
    shared = commonprefix(stems).rstrip("0123456789")  # noqa: RUF071
    name = (stems[0] if len(stems) == 1 else shared).strip(" _-.")
    return name[:1].upper() + name[1:].replace("_", " ") if len(name) > 2 else ""


def _shown(grid: xr.Dataset | GridStream) -> xr.Dataset:
    """The grid in memory with rising coordinates, or every nth cell of a large one."""
    stream = grid if isinstance(grid, GridStream) else as_stream(grid)
    if stream.lattice.rows * stream.lattice.columns > REPORT_CELLS:
        watched, stream = stream.previewed(REPORT_CELLS)
        deque(watched.blocks(), maxlen=0)
    return stream.to_dataset().assign_attrs(cell=grid.attrs.get("cell", stream.attrs["cell"]))


def _of_grid(survey: Survey, estimator: Estimator, grid: xr.Dataset) -> Page:
    method = grid.attrs.get("method", "this method")
    scores, table = _validation(survey, estimator, method)
    headlines, sections = _headlines(survey), list[Section | None]()
    done = f"They were gridded by {METHODS.get(method, method)}"
    trust = ["The method could not be tested on this survey."] if table is None else _trust(table)
    checks = [] if table is None else _doubts(table)
    if can_be_drawn(grid):
        overlay = Overlay(survey, grid)
        headlines["Cell"] = overlay.cell_in_words
        done += f" into cells of {overlay.cell_in_words}"
        if "std" in grid:
            typical = f"{rounded(float(grid['std'].median()), 2)} {survey.units}"
            headlines["Typical standard deviation"] = typical
            trust.insert(0, f"A typical cell has a standard deviation of {typical}.")
        sections += _map_sections("The maps", survey, overlay)
        if any(section and section.title == INFILL for section in sections):
            checks.append("The numbered places on the maps are where another line would help most.")
        sections += [profiles_section(survey, estimator, overlay)]
    else:
        sections += [Section("The maps", notes=["The grid is too small or too empty to draw."])]
    model = Section(
        "The model", facts=estimator.summary(), pictures=pictures.of_model(survey, estimator)
    )
    sections += [_survey_section(survey), corrections_section(survey), model, scores]
    sections += [levels_section(survey)]
    if isfinite(gap := survey.geometry.spacing):
        checks.append(
            f"A small source much less than {metres(gap)} below the sensor may be missed."
        )
    return Page("Magnetic survey", headlines, sections, _brief(survey, done + ".", trust, checks))


def _brief(survey: Survey, done: str, trust: list[str], checks: list[str]) -> dict[str, str]:
    lines, steps = survey.geometry.lines, len(survey.history)
    layout = f"on {counted(lines, 'line')}" if lines else "at scattered points"
    taken = f"The survey has {counted(len(survey), 'reading')} {layout}"
    if dropped := sum(survey.source.dropped.values()):
        taken += f", without {dropped:,} that had to be left out"
    corrected = (
        f"They were corrected in {counted(steps, 'step')}, listed under “The corrections”."
        if steps
        else "They were used as they came, with no correction."
    )
    return {
        "What was done": f"{taken}. {corrected} {done}",
        "How far to trust it": " ".join(trust),
        "What to check": "\n".join(
            checks + ["Read the warnings below."] * bool(recorded_warnings())
        ),
    }


def _best(table: Comparison) -> pd.Series:
    return table.loc[table["rmse"].idxmin()]


def _trust(table: Comparison) -> list[str]:
    best, units = _best(table), table.units
    observed = table.residuals["observed"][table.residuals["method"] == best["method"]]
    hidden = _WITHHELD.get(best["split"], "some readings")
    said = [
        f"As a test, {hidden} were hidden and predicted from the rest. The predictions were out by "
        f"{rounded(best['rmse'], 2)} {units}, where the readings themselves vary by "
        f"{rounded(observed.std(ddof=0), 2)} {units} (both as root mean squares)."
    ]
    if best["coverage"] >= 0:
        said.append(f"The 95% intervals held {best['coverage']:.0%} of the hidden readings.")
    if best["split"] == "lines":
        said.append("The map uses every line, so its errors should be smaller than the test's.")
    return said


def _doubts(table: Comparison) -> list[str]:
    """The remarks that the best method's scores call for."""
    best, said = _best(table), []
    if best["r2"] < _POOR_R2:
        r2 = f"{best['r2']:.2f}".replace("-", "−")
        verdict = "worse than their own mean would" if best["r2"] < 0 else "poorly"
        said.append(
            f"The test predicted the hidden readings {verdict} (R² is {r2}). The usual causes are "
            "lines that are not level with one another, and anomalies narrower than the gaps. "
            "Do not rely on a shape that lies between the readings."
        )
    if best["coverage"] < _POOR_COVERAGE:
        said.append("The error map was too hopeful in the test, so allow more than it says.")
    return said


def _of_comparison(survey: Survey, table: Comparison) -> Page:
    models = {name: _in_words(method) for name, method in table.estimators.items()}
    fits = pictures.of_fits(table.estimators.values())
    sections = [
        _scores_section(survey, table),
        _survey_section(survey),
        corrections_section(survey),
        Section("The models of the first fold", facts=models, pictures=fits),
    ]
    for name in table["rmse"].sort_values().index:
        if isinstance(method := table.estimators[name], Estimator):  # PyKrige makes no grids.
            if can_be_drawn(grid := _whole_grid(survey, method)):
                title = f"The whole survey by {name}"
                sections += _map_sections(title, survey, Overlay(survey, grid))
            break
    done = f"Of {counted(len(table), 'method')}, {_best(table)['method']} had the smallest error."
    if (ties := int(table["tied_with_best"].sum()) - 1) > 0:
        done += f" The test cannot tell it from {counted(ties, 'other')}."
    brief = _brief(survey, done, _trust(table), _doubts(table))
    return Page("Comparison of gridding methods", _headlines(survey), sections, brief)


def _of_study(survey: Survey, study: Study) -> Page:
    table, fits = study.formatted().rename_axis("Fitter"), study.best_fits()
    progress, curves = pictures.of_study(study)
    models = {fit.fitter: f"{fit.model}; objective {fit.objective:.6g}" for fit in fits}
    sections = [
        Section("The fitters", table=table, notes=study.explain(), pictures=[progress]),
        Section("The best run of each", facts=models, pictures=[curves]),
        _survey_section(survey),
        corrections_section(survey),
    ]
    return Page("Study of variogram fitters", _headlines(survey), sections)


def _headlines(survey: Survey) -> dict[str, str]:
    geometry = survey.geometry
    lines = {"Lines": f"{geometry.lines:,}"} if geometry.lines else {}
    spacing = "Spacing of the main block" if len(geometry.blocks) > 1 else "Spacing"
    return {"Readings": f"{len(survey):,}", **lines, spacing: metres(geometry.spacing)}


def _whole_grid(survey: Survey, estimator: Estimator) -> xr.Dataset:
    west, east, south, north = survey.region
    cell = max(survey.geometry.spacing / 5, max(east - west, north - south) / MAP_CELLS)
    with _already_warned():
        return estimator.clone().fit(survey).grid(float(f"{cell:.2g}"))


def _map_sections(title: str, survey: Survey, overlay: Overlay) -> list[Section]:
    places = find_places(survey, overlay)
    maps = maps_section(title, survey, overlay, places)
    return [maps, infill_section(places, overlay)] if len(places) else [maps]


def _survey_section(survey: Survey) -> Section:
    files = {"Files": ", ".join(survey.source.files)} if survey.source.files else {}
    tracks = site_pictures(survey, "Where the readings were taken.", FULL, figures.tracks, survey)
    return Section("The survey", facts=files | survey_facts(survey), pictures=tracks)


def _scores_section(survey: Survey, table: Comparison) -> Section:
    scores, notes = table.formatted().rename_axis("Method"), [*_doubts(table), *table.explain()]
    return Section(
        _SCORES, table=scores, notes=notes, pictures=pictures.of_residuals(survey, table)
    )


def _validation(
    survey: Survey, estimator: Estimator, name: str
) -> tuple[Section, Comparison | None]:
    notes = ["The model was refitted in each fold; any levelling came before the split."]
    if len(survey) > MAX_SAMPLES:
        rows, _ = central_part(survey, PART_SAMPLES)
        survey = survey.select(rows)
        notes.append(
            f"The survey is large, so only a square of {len(rows):,} samples in its middle took "
            "part, as the map shows. Other ground may score differently."
        )
    try:
        with _already_warned():
            table = compare(survey, {name: estimator})
    except InputError as error:
        return Section(_SCORES, notes=[f"None could be made. {error}"]), None
    table.notes += tuple(notes)
    return _scores_section(survey, table), table


def _already_warned() -> warnings.catch_warnings[None]:
    """Silence a refit: the user has heard what there is to say of this survey and method."""
    return warnings.catch_warnings(action="ignore", category=GeomagkrigWarning)


def _in_words(method: Method) -> str:
    return "\n".join(f"{label}: {text}" for label, text in method.summary().items())
