"""What can be refused before the long work starts.

The commands make their results through public names. Only these checks look further in.
"""

from __future__ import annotations

from argparse import Namespace
from collections.abc import Iterable
from pathlib import Path
from typing import TYPE_CHECKING, Any

from geomagkrig._files import check_outputs
from geomagkrig.cli import options
from geomagkrig.errors import InputError

if TYPE_CHECKING:
    from geomagkrig import Survey
    from geomagkrig.grid.lattice import Lattice

#: More cells than this between two lines are taken for a slip, if the grid is also large.
_MOST_CELLS_PER_SPACING, _MANY_CELLS = 250, 1_000_000


def grid_outputs(arguments: Namespace) -> None:
    """The layers that `grid` is asked for, and every file that it would replace."""
    from geomagkrig.grid.derived import Request
    from geomagkrig.io.rasters.writing import grid_files

    derived = Request.of(arguments.layers, realisations=arguments.realisations).derived
    solved = [name for name in arguments.layers if name not in (*derived, "value")]
    if arguments.method == "kriging":
        solved = ["std", *solved]
    elif solved:
        raise InputError(f"--method {arguments.method} gives no further --layers but derived maps.")
    elif arguments.realisations:
        raise InputError(f"Only kriging has --realisations. Drop --method {arguments.method}.")
    errors = [f"{name}_std" for name in derived if arguments.realisations]
    files = grid_files(
        arguments.output, [*dict.fromkeys(solved), *derived, *errors], arguments.format
    )
    check_outputs([*files, arguments.report], with_sidecars(options.input_paths(arguments)))


def filter_outputs(arguments: Namespace) -> dict[Path, list[str]]:
    """The layers that `filter` is to write to each file."""
    from geomagkrig.grid.derived import Request
    from geomagkrig.io.rasters.stored import layer_path
    from geomagkrig.io.rasters.writing import NETCDF, grid_files

    output, layers = Path(arguments.output), Request.of(arguments.layers, solved=()).derived
    if len(layers) == 1 or output.suffix.lower() == NETCDF or not output.suffix:
        outputs = {output: layers}
    else:
        outputs = {layer_path(output, name): [name] for name in layers}
    files = [file for path in outputs for file in grid_files(path, [], arguments.format)]
    check_outputs(files, with_sidecars([arguments.raster]))
    return outputs


def raster_cells(arguments: Namespace) -> Lattice:
    """The cells of the raster to be filtered, from its header, if they can be transformed."""
    from geomagkrig.grid.derived import require_transformable
    from geomagkrig.io.rasters.reading import open_raster

    lattice = open_raster(Path(arguments.raster), arguments.crs).lattice
    require_transformable(lattice)
    return lattice


def with_sidecars(inputs: Iterable[str | None]) -> list[Path]:
    """Rasters and shapefiles that are read, with the files that hold their CRS or their cells."""
    paths = [Path(path) for path in inputs if path]
    placed = [p for p in paths if p.suffix.lower() in (".shp", ".asc", ".grd", ".gxf")]
    parts = [path.with_suffix(".prj") for path in placed]
    parts += [path.with_suffix("") for path in paths if path.suffix.lower() == ".ers"]
    return paths + [part for part in parts if part.is_file()]


def outline(arguments: Namespace) -> Any:
    """The polygons of --clip, if any, as `clip_grid` takes them."""
    from geomagkrig.io.polygons import read_outline

    return None if arguments.clip is None else read_outline(arguments.clip)


def placing(arguments: Namespace) -> dict[str, Any]:
    """Where the cells lie, as `Estimator.stream` takes it.

    A --to-crs that is not in metres is taken from the reading, and left to the cells.
    """
    from geomagkrig.io.rasters.reading import read_lattice
    from geomagkrig.survey.crs import is_metric, parse_crs

    if arguments.like and (arguments.cell or arguments.to_crs):
        raise InputError("--like sets the cell and the CRS. Leave out --cell and --to-crs.")
    crs = parse_crs(arguments.to_crs) if arguments.to_crs else None
    if crs is not None and not is_metric(crs):
        arguments.to_crs = None
    else:
        crs = None
    like = read_lattice(arguments.like) if arguments.like else None
    return {"cell": arguments.cell, "region": arguments.region, "like": like, "to_crs": crs}


def cells(placing: dict[str, Any], survey: Survey, arguments: Namespace) -> None:
    """That these cells suit the survey, and that the derived maps can be made on them."""
    from geomagkrig.grid.derived import require_transformable
    from geomagkrig.grid.filters import is_derived
    from geomagkrig.grid.ground import field_direction, middle_date
    from geomagkrig.grid.placement import choose_lattice, locate_region, misses_survey
    from geomagkrig.survey.survey import require_area

    require_area(survey)
    like, region, blank = placing["like"], placing["region"], arguments.blank or 0
    crs = (like.crs if like else placing["to_crs"]) or survey.crs
    if region and not locate_region(region, crs, survey.region, survey.crs, blank):
        raise InputError(misses_survey(survey.region))
    guess = survey.geometry.spacing / 2
    lattice = choose_lattice(survey.region, survey.crs, guess, **placing, blank=blank)
    if placing["cell"] or like:
        _require_sensible_cell(lattice, survey, "--like" if like else "--cell")
        if any(map(is_derived, arguments.layers)):
            require_transformable(lattice)
    if "rtp" in arguments.layers:
        date = middle_date(survey) or arguments.date
        field_direction(arguments.field, survey.region, survey.crs, date)


def _require_sensible_cell(lattice: Lattice, survey: Survey, option: str) -> None:
    (west, east, south, north), spacing = survey.region, survey.geometry.spacing
    cell = f"{option} gives cells of {lattice.cell_in_words}"
    remedy = f"A quarter of the line spacing is {spacing / 4:.3g} m."
    if lattice.metres > max(east - west, north - south):
        raise InputError(
            f"{cell}, larger than the whole survey of {east - west:,.0f} × {north - south:,.0f} m. "
            + remedy
        )
    # Cells beyond the survey are blank, and cost little.
    solved = min(
        lattice.rows * lattice.columns, (east - west) * (north - south) / lattice.metres**2
    )
    if spacing / lattice.metres > _MOST_CELLS_PER_SPACING and solved > _MANY_CELLS:
        raise InputError(
            f"{cell}: {lattice.columns:,} × {lattice.rows:,} of them, and "
            f"{spacing / lattice.metres:,.0f} from one line to the next, which can show nothing "
            f"more. {remedy} For a close look at one place, add a small --region."
        )


def place(survey: Survey, output: str) -> None:
    """That a file in longitude and latitude can be made from this survey."""
    from geomagkrig.targets.files import require_place

    require_place(survey.crs, output)
