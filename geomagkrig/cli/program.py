"""Parse the arguments, run a command, and turn whatever stops it into a message and a status.

A command is a module with `add_arguments(parser)` and `run(arguments)`; its docstring is its help.
It imports the library inside `run`, so that `--help` loads no scientific package.
"""

import argparse
import atexit
import gc
import io
import os
import re
import shlex
import signal
import sys
import threading
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, nullcontext
from importlib import import_module
from typing import Any, NoReturn

from geomagkrig._heap import reuse_pages, share_one_heap
from geomagkrig._progress import show_progress
from geomagkrig._version import __version__
from geomagkrig.cli import recipes
from geomagkrig.cli.messages import plain_warnings, tell
from geomagkrig.errors import InputError, in_shell, recording_warnings

COMMANDS = (
    *("grid", "process", "filter", "map", "targets", "predict"),
    *("info", "variogram", "compare", "example"),
)

ABOUT = """\
Correct magnetometer survey lines, grid them by kriging, and derive maps from the
grid, each with its error.

Try it on the bundled survey:
  geomagkrig example survey.csv
  geomagkrig info survey.csv
  geomagkrig grid survey.csv -o tmi.tif
"""


class Parser(argparse.ArgumentParser):
    #: The parser of each command. Only the program's own parser has this.
    commands: Mapping[str, argparse.ArgumentParser]

    def __init__(self, **settings: Any) -> None:
        # No abbreviations: a new option must never change what an old command line means.
        super().__init__(
            formatter_class=argparse.RawDescriptionHelpFormatter, allow_abbrev=False, **settings
        )
        # Or argparse takes the -500/500/0/900 after --region, and -1e32, for unknown options.
        self._negative_number_matcher = re.compile(r"-\.?\d")

    def error(self, message: str) -> NoReturn:
        self.exit(2, f"error: {message}\nSee '{self.prog} --help'.\n")


def build_parser() -> Parser:
    parser = Parser(
        prog="geomagkrig",
        description=ABOUT,
        epilog="'geomagkrig COMMAND --help' explains a command and its options.",
    )
    parser.add_argument("--version", action="version", version=f"geomagkrig {__version__}")
    commands = parser.add_subparsers(title="commands", metavar="COMMAND", required=True)
    for name in COMMANDS:
        module = import_module(f"geomagkrig.cli.{name}")
        about = module.__doc__ or ""
        command = commands.add_parser(name, help=about.partition("\n")[0], description=about)
        command.set_defaults(run=module.run, parser=command, quiet=False)
        module.add_arguments(command)
        recipes.add_options(command)
    parser.commands = commands.choices
    return parser


@in_shell()
def main(argv: Sequence[str] | None = None) -> int:
    """Run one command and return its exit status: 2 for bad input or usage.

    Without `argv` this is the program itself, and takes charge of the process.
    """
    # The engine runs its own threads, and idle BLAS threads would only spin against them.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    if argv is None:
        _tune_collector()
        share_one_heap()
        _escape_unprintable()
    words = list(sys.argv[1:] if argv is None else argv)
    try:
        with plain_warnings(), recording_warnings(), _exit_on_sigterm():
            _run(words, owns_process=argv is None)
            sys.stdout.flush()
    except SystemExit as stop:
        return int(stop.code or 0)
    except KeyboardInterrupt:
        tell("Interrupted.")
        return 128 + signal.SIGINT
    except BrokenPipeError:
        # The reader, such as `head`, has had enough. Spare Python a failing flush at exit.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 141
    except (InputError, OSError) as error:
        tell(f"error: {error}")
        return 2
    except MemoryError:
        tell("error: Out of memory. Try a larger --cell or --thin, or a smaller --region.")
        return 2
    except Exception as error:
        if sys.flags.dev_mode or argv is not None:
            raise
        tell(f"error: {type(error).__name__}: {error}")
        tell("This is a fault in geomagkrig. Run again with PYTHONDEVMODE=1 to see where.")
        return 1
    return 0


def _tune_collector() -> None:
    # Searching the imported libraries for garbage, as they load and again at exit, costs 0.3 s.
    gc.set_threshold(100_000)
    atexit.register(gc.freeze)


def _escape_unprintable() -> None:
    # A symbol in the help that the terminal's encoding lacks must not stop the program.
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")


def _run(words: list[str], *, owns_process: bool) -> None:
    parser = build_parser()
    if not words:
        parser.exit(2, parser.format_help())
    command = parser.commands.get(words[0])
    recipe = recipes.Recipe.of(command, words[1:]) if command else None
    arguments = _parse(parser, [words[0], *recipe.words()] if recipe else words)
    if owns_process and getattr(arguments, "scheduler", None):
        reuse_pages()  # There is memory to spare, since the blocks are solved elsewhere.
    with (
        recipe.applied(arguments.quiet) if recipe else nullcontext(),
        show_progress(not arguments.quiet),
    ):
        arguments.run(arguments)


def _parse(parser: Parser, words: list[str]) -> argparse.Namespace:
    arguments, unknown = parser.parse_known_args(words)
    if unknown:
        arguments.parser.error(f"unrecognised arguments: {shlex.join(unknown)}")
    arguments.command_line = shlex.join([parser.prog, *words])
    return arguments


@contextmanager
def _exit_on_sigterm() -> Iterator[None]:
    """Unwind on SIGTERM as on Ctrl-C, so that half-written files are cleared away."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    previous = signal.signal(signal.SIGTERM, lambda number, frame: sys.exit(128 + number))
    try:
        yield
    finally:
        signal.signal(signal.SIGTERM, previous)
