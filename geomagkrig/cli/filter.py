"""Make derived maps from an existing grid.

One layer goes to OUT.tif, and several to OUT_NAME.tif. Blanks are filled and
edges padded for the transform, and the blanks are blank again afterwards.

  geomagkrig filter tmi.tif -o dz.tif --layers vertical_derivative
  geomagkrig filter tmi.grd -o maps.tif --layers rtp,upward_200 --field -53/6.7
"""

from argparse import ArgumentParser, Namespace

from geomagkrig._files import together
from geomagkrig.cli import checks, rasters
from geomagkrig.cli.arguments import names
from geomagkrig.cli.messages import show_summary
from geomagkrig.errors import warn


def add_arguments(parser: ArgumentParser) -> None:
    parser.usage = "%(prog)s RASTER -o OUT.tif --layers A,B [options]"
    add = parser.add_argument
    add("raster", metavar="RASTER", help="any raster that GDAL reads, or a Geosoft .grd")
    rasters.add_output(add)
    add("--layers", type=names, required=True, metavar="A,B", help=f"any of {rasters.DERIVED}")
    rasters.add_field(add)
    add("--date", metavar="YYYY-MM-DD", help="the survey's date (default: the one in the raster)")
    add("--crs", help="the raster's CRS, if it states none or the wrong one; or 'local'")
    add(
        "-q",
        "--quiet",
        action="store_true",
        help="print only warnings and errors, with no progress or summary",
    )


def run(arguments: Namespace) -> None:
    import geomagkrig as gk

    outputs, lattice = checks.filter_outputs(arguments), checks.raster_cells(arguments)
    grid = gk.read_grid(arguments.raster, crs=arguments.crs, layers=())
    name = "value" if "value" in grid else next(iter(grid))
    if len(grid) > 1 and (name != "value" or "band_2" in grid):
        count = f"{arguments.raster} has {len(grid)} layers"
        warn(f"{count}. The first, {name!r}, was taken as the field.")
    maps = gk.derived_maps(
        grid[[name]], arguments.layers, field=arguments.field, date=arguments.date
    )
    with together():
        for path, layers in outputs.items():
            crs = None if lattice.crs else "local"
            gk.write_grid(maps[layers], path, crs=crs, format=arguments.format)
    if not arguments.quiet:
        read = {
            "Read": f"{arguments.raster}: {lattice.in_words}",
            "CRS": lattice.crs.name if lattice.crs else "none (plain metres)",
        }
        field = rasters.describe_field({name: maps[name].attrs for name in maps})
        show_summary(read, field, {"Wrote": ", ".join(map(str, outputs))})
