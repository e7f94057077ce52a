"""Say what is in a survey file, and how it was read.

Run it first on a new file, to check the columns, the CRS, the lines and what
was dropped.

  geomagkrig info survey.csv
  geomagkrig info flight1.xyz flight2.xyz --value MAG_LEV --json
"""

from __future__ import annotations

from argparse import ArgumentParser, Namespace
from typing import TYPE_CHECKING, Any

from geomagkrig.cli import options
from geomagkrig.cli.messages import show_json, show_summary, survey_summary
from geomagkrig.report.facts import time_span

if TYPE_CHECKING:
    from geomagkrig import Survey


def add_arguments(parser: ArgumentParser) -> None:
    parser.usage = "%(prog)s SURVEY... [options]"
    parser.add_argument("--json", action="store_true", help="print the facts as JSON")
    parser.add_argument("-q", "--quiet", action="store_true", help="no progress bars")
    options.add_survey_options(parser)


def run(arguments: Namespace) -> None:
    survey, corrections = options.load_survey(arguments)
    if not arguments.json:
        show_summary(survey_summary(survey, corrections))
    elif corrections is None:
        show_json(_record(survey))
    else:
        show_json(_record(survey) | {"corrections": corrections.to_dict("records")})


def _record(survey: Survey) -> dict[str, Any]:
    source, geometry = survey.source, survey.geometry
    start, end = time_span(survey) or (None, None)
    return {
        "samples": len(survey),
        "dropped": source.dropped,
        "lines": geometry.lines,
        "tie_lines": geometry.tie_lines,
        "line_spacing": None if geometry.line is None else geometry.spacing,
        "line_azimuth": geometry.azimuth,
        "blocks": [
            {
                "lines": len(block.lines),
                "line_spacing": block.spacing,
                "line_azimuth": block.azimuth,
            }
            for block in geometry.blocks
        ],
        "start_time": start,
        "end_time": end,
        "crs": survey.crs and survey.crs.to_string(),
        "input_crs": source.crs and source.crs.to_string(),
        "region": survey.region,
        "format": source.format,
        "columns": source.columns,
        "units": survey.units,
        "value_min": survey.value.min(),
        "value_max": survey.value.max(),
        "value_mean": survey.value.mean(),
        "height_kind": source.height_kind or None,
        "notes": source.notes,
        "history": survey.history,
    }
