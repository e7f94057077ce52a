"""One HTML file that shows a grid or a comparison to someone else, offline or on paper."""

from __future__ import annotations

import warnings
from collections import deque
from typing import TYPE_CHECKING

from geomagkrig._files import PathLike
from geomagkrig.errors import GeomagkrigWarning, InputError
from geomagkrig.grid.from_xarray import as_stream
from geomagkrig.grid.stream import GridStream
from geomagkrig.interpolate.estimator import Estimator
from geomagkrig.report import pictures
from geomagkrig.report.corrections import corrections_section
from geomagkrig.report.facts import metres, survey_facts
from geomagkrig.report.maps import Overlay, can_be_drawn, find_places, infill_section, maps_section
from geomagkrig.report.page import Section, write_page
from geomagkrig.report.pictures import profiles_section
from geomagkrig.validation.comparison import MAX_SAMPLES, central_part, compare
from geomagkrig.validation.scores import Comparison
from geomagkrig.validation.study import Study

if TYPE_CHECKING:
    import xarray as xr

    from geomagkrig.survey.survey import Survey
    from geomagkrig.validation.methods import Method

#: A report is drawn from at most this many cells, which is more than a page can show.
REPORT_CELLS = 4_000_000
#: The most cells along a side of a comparison's map.
MAP_CELLS = 1000
#: A survey too large for `compare` to take whole is validated on about this many samples.
PART_SAMPLES = 300_000
_SCORES = "Scores on withheld samples"
#: The figures under the title, and the sections.
_Parts = tuple[dict[str, str], list[Section | None]]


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
        The heading of the page.
    command
        The command or code that repeats the work, to be shown at the foot of the page.

    Examples
    --------
    >>> import geomagkrig as gk
    >>> survey = gk.example_survey().select(slice(None, None, 40))
    >>> spline = gk.RBF().fit(survey)
    >>> gk.write_report(spline.grid(cell=200), "tmi.html", survey, spline, title="Block 4")
    """
    if isinstance(result, Comparison):
        headlines, sections = _of_comparison(survey, result)
        title = title or "Comparison of gridding methods"
    elif isinstance(result, Study):
        headlines, sections = _of_study(survey, result)
        title = title or "Study of variogram fitters"
    elif estimator is None:
        raise InputError("The report of a grid needs the fitted estimator that made it.")
    else:
        headlines, sections = _of_grid(survey, estimator, _shown(result))
        title = title or "Magnetic survey"
    write_page(path, title, survey.source.files, headlines, sections, command)


def _shown(grid: xr.Dataset | GridStream) -> xr.Dataset:
    """The grid in memory with rising coordinates, or every nth cell of a large one."""
    stream = grid if isinstance(grid, GridStream) else as_stream(grid)
    if stream.lattice.rows * stream.lattice.columns > REPORT_CELLS:
        watched, stream = stream.previewed(REPORT_CELLS)
        deque(watched.blocks(), maxlen=0)
    return stream.to_dataset().assign_attrs(cell=grid.attrs.get("cell", stream.attrs["cell"]))


def _of_grid(survey: Survey, estimator: Estimator, grid: xr.Dataset) -> _Parts:
    headlines, sections = _headlines(survey), list[Section | None]()
    if can_be_drawn(grid):
        overlay = Overlay(survey, grid)
        headlines |= _grid_headlines(overlay)
        sections += [*_map_sections("The maps", survey, overlay)]
        sections += [profiles_section(survey, estimator, overlay)]
    else:
        sections += [Section("The maps", notes=["The grid is too small or too empty to draw."])]
    sections += [
        _survey_section(survey),
        corrections_section(survey),
        Section(
            "The model", facts=estimator.summary(), pictures=pictures.of_model(survey, estimator)
        ),
        _validation_section(survey, estimator, grid.attrs.get("method", "this method")),
    ]
    return headlines, sections


def _of_comparison(survey: Survey, table: Comparison) -> _Parts:
    models = {name: _in_words(method) for name, method in table.estimators.items()}
    fits = pictures.of_fits(table.estimators.values())
    sections = [
        _scores_section(table),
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
    return _headlines(survey), sections


def _of_study(survey: Survey, study: Study) -> _Parts:
    table, fits = study.formatted().rename_axis("Fitter"), study.best_fits()
    progress, curves = pictures.of_study(study)
    models = {fit.fitter: f"{fit.model}; objective {fit.objective:.6g}" for fit in fits}
    return _headlines(survey), [
        Section("The fitters", table=table, notes=study.explain(), pictures=[progress]),
        Section("The best run of each", facts=models, pictures=[curves]),
        _survey_section(survey),
        corrections_section(survey),
    ]


def _headlines(survey: Survey) -> dict[str, str]:
    geometry = survey.geometry
    lines = {"Lines": f"{geometry.lines:,}"} if geometry.lines else {}
    spacing = "Spacing of the main block" if len(geometry.blocks) > 1 else "Spacing"
    return {"Readings": f"{len(survey):,}", **lines, spacing: metres(geometry.spacing)}


def _grid_headlines(overlay: Overlay) -> dict[str, str]:
    headlines = {"Cell": overlay.cell_in_words}
    if (std := overlay.grid.get("std")) is not None:
        typical = f"{float(std.median()):.2g} {std.attrs.get('units', 'nT')}"
        headlines["Typical standard deviation"] = typical
    return headlines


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
    return Section("The survey", facts=survey_facts(survey), pictures=[pictures.of_tracks(survey)])


def _scores_section(table: Comparison) -> Section:
    scores = table.formatted().rename_axis("Method")
    return Section(
        _SCORES, table=scores, notes=table.explain(), pictures=pictures.of_residuals(table)
    )


def _validation_section(survey: Survey, estimator: Estimator, name: str) -> Section:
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
        return Section(_SCORES, notes=[f"None could be made. {error}"])
    table.notes += tuple(notes)
    return _scores_section(table)


def _already_warned() -> warnings.catch_warnings[None]:
    """Silence a refit: the user has heard what there is to say of this survey and method."""
    return warnings.catch_warnings(action="ignore", category=GeomagkrigWarning)


def _in_words(method: Method) -> str:
    return "\n".join(f"{label}: {text}" for label, text in method.summary().items())
