"""Write the corrected readings of a survey, without gridding them.

The file keeps the raw readings, and a column for each correction with what was
subtracted. Every other command reads it back, with its CRS.

  geomagkrig process flights/*.csv --base base.txt --clean -o clean.csv
  geomagkrig process survey.xyz --level -o levelled.parquet
  geomagkrig process survey.xyz --igrf --thin 50 -o inversion.obs
"""

from argparse import ArgumentParser, Namespace

from geomagkrig.cli import options
from geomagkrig.cli.arguments import file_named, number
from geomagkrig.cli.messages import show_summary, survey_summary


def add_arguments(parser: ArgumentParser) -> None:
    parser.usage = "%(prog)s SURVEY... -o OUT.csv [options]"
    parser.add_argument(
        "-o",
        "--output",
        required=True,
        type=file_named(".csv", ".xyz", ".parquet", ".obs"),
        metavar="OUT.csv",
        help="where to write: .csv, .xyz (Geosoft), .parquet, or .obs (UBC-GIF observations, for "
        "SimPEG and MAG3D)",
    )
    parser.add_argument(
        "--field",
        metavar="INC/DEC[/NT]",
        help="for .obs: the main field's inclination and declination, in degrees down and east of "
        "true north, and its strength (default: the IGRF's at the survey's place and date)",
    )
    parser.add_argument(
        "--thin",
        type=number(float, or_zero=True),
        metavar="METRES",
        help="for .obs: average along the lines over this distance",
    )
    parser.add_argument(
        "-q",
        "--quiet",
        action="store_true",
        help="print only warnings and errors, with no progress or summary",
    )
    options.add_survey_options(parser)


def run(arguments: Namespace) -> None:
    import geomagkrig as gk
    from geomagkrig._files import check_outputs

    check_outputs([arguments.output], options.input_paths(arguments))
    survey, corrections = options.load_survey(arguments)
    gk.write_survey(survey, arguments.output, field=arguments.field, thin=arguments.thin)
    if not arguments.quiet:
        show_summary(survey_summary(survey, corrections), {"Wrote": arguments.output})
