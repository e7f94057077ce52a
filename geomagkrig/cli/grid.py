"""Grid a survey into rasters of the field and its error.

Writes OUT.tif and, for kriging, the standard deviation as OUT_std.tif. With no
options, the columns, projection, cell and model are all chosen from the survey,
and the summary says what was chosen.

  geomagkrig grid survey.csv -o tmi.tif
  geomagkrig grid survey.xyz -o tmi.tif --crs EPSG:28355 --report tmi.html
  geomagkrig grid walked.csv -o tmi.grd --crs local --level --despike
  geomagkrig grid survey.csv -o tmi.tif --layers rtp,tilt --realisations 50
  geomagkrig grid survey.csv -o tmi.tif --fitter acfpso
"""

from __future__ import annotations

from argparse import ArgumentParser, Namespace
from typing import TYPE_CHECKING, Any

from geomagkrig._files import together
from geomagkrig._progress import progress
from geomagkrig.cli import cells, maps, options
from geomagkrig.cli.arguments import file_named, names, number
from geomagkrig.cli.messages import show_summary, survey_summary
from geomagkrig.errors import InputError, require_choice, warn

if TYPE_CHECKING:
    from collections.abc import Iterator

    from geomagkrig._arrays import Floats
    from geomagkrig.grid.filters import Filter
    from geomagkrig.grid.lattice import Lattice
    from geomagkrig.grid.stream import GridStream
    from geomagkrig.survey.survey import Survey

#: A report is drawn from at most this many cells, which is more than a page can show.
_REPORT_CELLS = 4_000_000


def add_arguments(parser: ArgumentParser) -> None:
    parser.usage = "%(prog)s SURVEY... -o OUT.tif [options]"
    add = parser.add_argument_group("output").add_argument
    maps.add_output(add)
    cells.add_options(add)
    add(
        "--clip",
        metavar="POLYGONS",
        help="cells outside the polygons of this GeoJSON, GeoPackage or shapefile are nodata",
    )
    add(
        "--report",
        type=file_named(".html", ".htm"),
        metavar="OUT.html",
        help="write the maps, the model and its validation as one page",
    )
    add = parser.add_argument_group("further layers").add_argument
    add(
        "--layers",
        type=names,
        default=[],
        metavar="A,B",
        help=f"also write OUT_NAME.tif for each of: strike, strike_strength, {maps.DERIVED}",
    )
    maps.add_field(add)
    add(
        "--realisations",
        type=number(int),
        metavar="N",
        help="also write each derived layer's error as OUT_NAME_std.tif, from N conditional "
        "simulations; 50 is usual. Kriging only",
    )
    options.add_survey_options(parser)
    options.add_method_options(parser)
    options.add_running_options(parser, scheduler=True)


def run(arguments: Namespace) -> None:
    from geomagkrig.io.polygons import clip_grid, read_outline
    from geomagkrig.io.rasters.writing import write_grid

    _check_outputs(arguments)
    if arguments.scheduler and arguments.threads:
        warn("--threads does not reach a cluster. Set it there, with 'dask worker --nthreads'.")
    outline = None if arguments.clip is None else read_outline(arguments.clip)
    placing = cells.Cells.take_from(arguments)
    estimator = options.build_estimator(arguments)
    survey, corrections = options.load_survey(arguments)
    placing, lattice = placing.checked(survey, arguments.blank)
    filters = _filters(arguments, survey, lattice)

    stream = estimator.fit(survey).stream(**vars(placing), blank=arguments.blank)
    if outline:  # Lazy, so it costs nothing to learn now if the polygons miss the grid.
        clip_grid(stream, outline)
    if filters:
        stream = _with_derived(stream, filters, estimator, survey, arguments)
    if outline:
        stream = clip_grid(stream, outline)
    layers = [name for name in arguments.layers if name in stream.layers]
    if layers != arguments.layers:
        warn("No strike was followed, so there is no strike layer. Ask for --anisotropy local.")

    if arguments.report:
        stream, preview = stream.previewed(_REPORT_CELLS)
    with together():
        written = write_grid(stream, arguments.output, layers=layers, format=arguments.format)
        if arguments.report:
            from geomagkrig.report.html import write_grid_report

            grid = preview.to_dataset()
            write_grid_report(arguments.report, survey, estimator, grid, arguments.command_line)
            written.append(arguments.report)
    if not arguments.quiet:
        chosen = estimator.summary()
        why = "" if arguments.cell or arguments.like or "Cell" in chosen else _why_this_cell(survey)
        made = {"Grid": maps.describe_cells(stream.lattice) + why, **maps.describe_field(stream)}
        made["Wrote"] = ", ".join(map(str, written))
        show_summary(survey_summary(survey, corrections), chosen, made)


def _check_outputs(arguments: Namespace) -> None:
    from geomagkrig.grid.filters import DERIVED, is_derived
    from geomagkrig.io.destinations import check_outputs
    from geomagkrig.io.rasters.tags import FURTHER_LAYERS
    from geomagkrig.io.rasters.writing import grid_files

    derived = [name for name in arguments.layers if is_derived(name)]
    solved = [name for name in arguments.layers if name not in (*derived, "value")]
    for name in solved:
        require_choice("layer", name, ("value", *FURTHER_LAYERS, *DERIVED))
    if arguments.method == "kriging":
        solved = ["std", *solved]
    elif solved:
        raise InputError(f"--method {arguments.method} gives no further --layers but derived maps.")
    if arguments.realisations:
        _check_realisations(arguments, derived)
        derived += [f"{name}_std" for name in derived]
    maps.warn_of_idle_field(arguments.field, derived)
    rasters = grid_files(arguments.output, [*solved, *derived], arguments.format)
    inputs = maps.with_sidecars(options.input_paths(arguments))
    check_outputs([*rasters, arguments.report], inputs)


def _check_realisations(arguments: Namespace, derived: list[str]) -> None:
    if arguments.method != "kriging":
        raise InputError(f"Only kriging has --realisations. Drop --method {arguments.method}.")
    if not derived:
        raise InputError(
            "--realisations gives the errors of derived maps. Name one in --layers, such as "
            "vertical_derivative. The field's own error is always written."
        )
    if not 2 <= arguments.realisations <= 10_000:
        raise InputError("Give from 2 to 10,000 --realisations. With 50, an error is good to 10%.")


def _filters(arguments: Namespace, survey: Survey, lattice: Lattice) -> list[Filter]:
    """The derived maps that were asked for. What would stop them is found before the fit."""
    from geomagkrig.grid.filters import filters_named
    from geomagkrig.grid.ground import field_direction, middle_date

    def direction() -> Any:
        date = middle_date(survey) or getattr(arguments, "date", None)
        return field_direction(arguments.field, survey.region, survey.crs, date)

    filters = filters_named(arguments.layers, direction)
    if filters and (arguments.cell or arguments.like):
        from geomagkrig.grid.derived import require_transformable

        require_transformable(lattice)
    return filters


def _with_derived(
    grid: GridStream, filters: list[Filter], estimator: Any, survey: Survey, arguments: Namespace
) -> GridStream:
    """The transforms also see the ground that was surveyed around a --region."""
    from geomagkrig.grid.derived import cropped, with_derived, with_surroundings

    wide = estimator.stream(like=with_surroundings(grid.lattice, survey), blank=arguments.blank)

    def realisations(count: int) -> Iterator[Floats]:
        with progress("Simulating", count, "realisation") as advance:
            for field in estimator._realisations(wide, count, arguments.blank, arguments.seed):
                yield field
                advance(1)

    fields = realisations(arguments.realisations) if arguments.realisations else None
    return cropped(with_derived(wide, filters, fields, arguments.seed), grid.lattice)


def _why_this_cell(survey: Survey) -> str:
    scattered = survey.geometry.azimuth is None
    share = "half the points' spacing" if scattered else "a quarter of the line spacing"
    return f"\nThe default cell is a round number near {share}"
