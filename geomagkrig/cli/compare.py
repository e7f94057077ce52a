"""Score gridding methods and fitters on samples withheld from your survey.

Part of the survey is hidden, each method predicts it from the rest, and the
errors are tabled. A star marks the methods that cannot be told from the best.

  geomagkrig compare survey.csv
  geomagkrig compare survey.csv --methods kriging,rbf --split ties --report scores.html
  geomagkrig compare survey.csv --split holdout --train-fraction 0.1 --repeats 5
"""

from __future__ import annotations

from argparse import ArgumentParser, Namespace

from geomagkrig.cli import options
from geomagkrig.cli.arguments import file_named, given, names, number
from geomagkrig.cli.messages import show, show_csv, show_json, tell
from geomagkrig.cli.variogram import PICTURES, check_title, drawing
from geomagkrig.errors import warn

#: Options that go to `compare` under their own names.
COMPARING = (
    *("methods", "split", "folds", "train_fraction", "block_size"),
    *("repeats", "max_tests", "seed"),
)


def add_arguments(parser: ArgumentParser) -> None:
    parser.usage = "%(prog)s SURVEY... [options]"
    count, amount = number(int), number(float)
    add = parser.add_argument_group("comparing").add_argument
    add(
        "--methods",
        "--method",
        type=names,
        metavar="A,B",
        help="the methods to score: idw, rbf, kriging (as 'grid' would do it), FITTER-kriging for "
        "any fitter, all of those, or pykrige on a small survey (default: the first three, and "
        "kriging by ls, pso, cfpso and acfpso)",
    )
    add(
        "--split",
        metavar="KIND",
        help="what to withhold: lines (the default for line data), ties or blocks; or random "
        "samples, by holdout, kfold (the default for scattered points) or loo (one at a time). "
        "Random samples make line data look better than its grid is",
    )
    add(
        "--folds",
        type=count,
        metavar="N",
        help="the number of parts that are withheld in turn (default: 2 for lines, otherwise 5)",
    )
    add(
        "--train-fraction",
        type=amount,
        metavar="SHARE",
        help="the share of the samples that holdout trains on (default: 0.8)",
    )
    add(
        "--block-size",
        type=amount,
        metavar="METRES",
        help="the side of the squares of --split blocks (default: 3 line spacings)",
    )
    add(
        "--repeats",
        type=count,
        metavar="N",
        help="run each method with N seeds, up to 1000, and show how much its score varies",
    )
    add(
        "--max-tests",
        type=count,
        metavar="N",
        help="score at most N samples, evenly spread (default: 100000, or 5000 for loo). A survey "
        "of over a million samples, and over N, is compared on its middle part",
    )

    output = parser.add_argument_group("output")
    add = output.add_mutually_exclusive_group().add_argument
    add("--json", action="store_true", help="print the scores as JSON")
    add("--csv", action="store_true", help="print the scores as CSV")
    add = output.add_argument
    add("--residuals", metavar="OUT.csv", help="write each method's error at each test sample")
    add(
        "--plot",
        type=file_named(*PICTURES),
        metavar="OUT.png",
        help="draw the stated against the actual coverage of each kriging's error map",
    )
    add("--title", metavar="TEXT", help="the heading of the --report")
    add(
        "--report",
        type=file_named(".html", ".htm"),
        metavar="OUT.html",
        help="write scores, models and maps as one page",
    )

    options.add_survey_options(parser)
    options.add_method_options(parser, choose_method=False)
    options.add_running_options(parser)


def run(arguments: Namespace) -> None:
    import geomagkrig as gk
    from geomagkrig._files import check_outputs
    from geomagkrig.io.csv_output import write_csv

    outputs = list(filter(None, [arguments.residuals, arguments.plot, arguments.report]))
    check_outputs(outputs, options.input_paths(arguments))
    check_title(arguments)
    kriging = options.build_estimator(arguments)
    assert isinstance(kriging, gk.Kriging)  # This command has no --method of its own.
    # Levelling waits for the folds, or it would see the test samples. It cannot wait if it is one
    # step of --clean, or if microlevelling must follow it.
    in_folds = arguments.level and not (arguments.clean or arguments.microlevel)
    before_split = Namespace(**vars(arguments) | {"level": arguments.level and not in_folds})
    survey, corrections = options.load_survey(before_split)
    table = gk.compare(survey, level=in_folds, kriging=kriging, **given(arguments, COMPARING))
    if corrections is not None or arguments.microlevel:
        table.notes += (
            "The lines were levelled before the split, and so with the help of the test samples. "
            "The errors may be a little too small.",
        )

    remarks = table.explain()
    if arguments.json:
        show_json(table.to_dict("records"))
    elif arguments.csv:
        show_csv(table)
    else:
        show(repr(table))
        remarks = []
    if arguments.residuals:
        write_csv(table.residuals, arguments.residuals)
    if arguments.plot:
        if table["coverage"].isna().all():
            warn("None of these methods has an error map, so the --plot is empty. Add kriging.")
        with drawing(arguments.plot, 5, 5) as figure:
            gk.figures.coverage(figure.subplots(), table.residuals)
    if arguments.report:
        mapped = gk.level(survey)[0] if in_folds else survey
        gk.write_report(
            table, arguments.report, mapped, title=arguments.title, command=arguments.command_line
        )
    if not arguments.quiet:
        for remark in [*remarks, *(f"Wrote {path}" for path in outputs)]:
            tell(remark)
