"""Write the bundled synthetic survey, to try things on.

25 lines of 3 km, 100 m apart, with tie lines, wandering tracks and noise, over
dipoles and dykes.

  geomagkrig example survey.csv
  geomagkrig grid survey.csv -o tmi.tif --report tmi.html

With --raw it is written as an instrument logs it, beside its base record:

  geomagkrig example raw.csv --raw
  geomagkrig grid raw.csv --base raw_base.csv --clean -o tmi.tif
"""

import shlex
from argparse import ArgumentParser, Namespace

from geomagkrig.cli.arguments import file_named
from geomagkrig.cli.messages import show


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument(
        "output", type=file_named(".csv", ".txt"), metavar="OUT.csv", help="where to write"
    )
    parser.add_argument(
        "--raw",
        action="store_true",
        help="with times, the main field, diurnal variation, lag, heading error and dropouts; "
        "also writes OUT_base.csv",
    )
    parser.add_argument("-q", "--quiet", action="store_true", help="print nothing")


def run(arguments: Namespace) -> None:
    import geomagkrig as gk

    survey, *bases = map(str, gk.write_example(arguments.output, raw=arguments.raw))
    if not arguments.quiet:
        cleaning = ["--base", *bases, "--clean"] if bases else []
        show(f"Wrote {' and '.join([survey, *bases])}. To grid it:")
        show(f"  geomagkrig grid {shlex.join([survey, *cleaning])} -o tmi.tif")
