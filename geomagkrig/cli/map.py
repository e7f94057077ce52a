"""Draw a raster as a map sheet for a report, or as an overlay for Google Earth.

A sheet has a title, a colour bar, a scale bar, a north arrow and coordinates. A
long, thin site is cut into strips, and sites far apart each get a panel.

  geomagkrig map tmi.tif -o tmi.pdf --title "Block 4" --contours --fade
  geomagkrig map plot.tif -o plot.png --colours grey --range -3/3 --targets targets.csv
  geomagkrig map tmi.tif -o tmi.kmz --tracks survey.csv
"""

from argparse import ArgumentParser, Namespace

from geomagkrig.cli import checks
from geomagkrig.cli.arguments import file_named, given, number
from geomagkrig.cli.messages import tell

#: Options that go to `write_map` under their own names.
DRAWING = ("title", "colours", "range", "contours", "fade", "tracks", "targets")


def add_arguments(parser: ArgumentParser) -> None:
    parser.usage = "%(prog)s RASTER -o OUT.pdf [options]"
    add = parser.add_argument
    add("raster", metavar="RASTER", help="any raster that GDAL reads, or a Geosoft .grd")
    add(
        "-o",
        "--output",
        required=True,
        type=file_named(".pdf", ".png", ".svg", ".kmz"),
        metavar="OUT.pdf",
        help="where to write: .pdf (A4, at a round scale), .png, .svg or .kmz (Google Earth)",
    )
    add("--title", metavar="TEXT", help="the heading (default: what the raster holds)")
    add(
        "--colours",
        metavar="NAME",
        help="shaded (colours of equal area, lit as relief), grey (clipped, with highs black), "
        "or a Matplotlib colour map such as viridis (default: as is customary for the layer)",
    )
    add("--range", metavar="LOW/HIGH", help="spread the colours evenly between these values")
    add(
        "--contours",
        nargs="?",
        const=True,
        type=number(float),
        metavar="INTERVAL",
        help="draw contours, at a round interval unless you give one",
    )
    add(
        "--fade",
        action="store_true",
        help="fade the cells whose colour is in doubt, by the error map beside the raster",
    )
    add("--tracks", nargs="+", metavar="SURVEY", help="draw the lines of this survey")
    add("--targets", metavar="FILE", help="mark the targets that 'geomagkrig targets' listed")
    add("--crs", help="the raster's CRS, if it states none or the wrong one; or 'local'")
    add("-q", "--quiet", action="store_true", help="print only warnings and errors")


def run(arguments: Namespace) -> None:
    import geomagkrig as gk
    from geomagkrig._files import check_outputs

    inputs = [arguments.raster, arguments.targets, *(arguments.tracks or ())]
    check_outputs([arguments.output], checks.with_sidecars(inputs))
    grid = gk.read_grid(arguments.raster, crs=arguments.crs)
    gk.write_map(grid, arguments.output, **given(arguments, DRAWING))
    if not arguments.quiet:
        tell(f"Wrote {arguments.output}")
