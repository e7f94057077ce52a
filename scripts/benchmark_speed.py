"""Time whole commands and their peak memory, beside other gridders. Prints Markdown tables.

The parts `sizes` and `help` need no survey; the others run if Osborne's path is given. Run it on
an idle Linux machine that has GNU time, GMT and R's gstat (Debian: time, gmt, r-cran-gstat).
grid_benchmarks/peer_program.py shows how each peer is set up.
"""

import argparse
import shlex
import sys
import tempfile
from pathlib import Path

from grid_benchmarks import britain, engines, limit, memory, osborne, sizes, workers
from grid_benchmarks.commands import CELL, GEOMAGKRIG
from grid_benchmarks.markdown import print_row, start_table
from grid_benchmarks.peers import GRIDDERS, Race
from grid_benchmarks.processes import run, take_turns

ON_OSBORNE = {
    "gmt": osborne.against_gmt,
    "options": osborne.options,
    "threads": osborne.threads,
    "first-run": osborne.first_run,
    "limit": limit.limit,
    "engines": engines.compare_engines,
}
WITHOUT_OSBORNE = ("help", "sizes")
PARTS = (*WITHOUT_OSBORNE, "peers", "copies", "memory", "workers", *ON_OSBORNE)


def time_help(folder: Path, repeats: int) -> None:
    commands = {words: f"{GEOMAGKRIG} {words}" for words in ("--help", "grid --help")}
    rows = (folder / "example.csv").read_text().splitlines(keepends=True)
    (folder / "small.csv").write_text("".join(rows[:10_001]))
    commands["grid of 10,000 samples"] = f"rm -f new*.tif; {GEOMAGKRIG} grid small.csv -o new.tif"
    imports = "import numpy, rasterio, pyproj"
    commands[imports] = shlex.join([sys.executable, "-c", imports])
    start_table("Start-up", "command", "seconds", "peak MB")
    for words, timed in take_turns(commands, folder, repeats).items():
        print_row(words, *timed.cells())


def parse_arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser(description=__doc__)
    add = parser.add_argument
    add("osborne", type=Path, nargs="?", help="osborne-magnetic.csv.xz, doi:10.5281/zenodo.5882209")
    add("--britain", type=Path, help="britain-magnetic.csv.xz, to grid it beside GMT as well")
    add("--only", action="append", choices=PARTS, help="run this part; may be repeated")
    add("--repeats", type=int, default=3, help="report medians of so many runs")
    add("--copies", type=int, nargs="+", default=[10], help="of Osborne: `copies`, `workers`")
    add("--case", action="append", choices=memory.CASES, help="of the part `memory`; repeatable")
    add = parser.add_argument_group("the parts `sizes` and `peers`, which run once").add_argument
    add("--sizes", type=int, nargs="+", default=[20_000, 100_000, 1_000_000, 10_000_000])
    add("--cell", type=float, default=CELL, help="metres, for `sizes` and `workers`")
    add("--gridder", action="append", choices=GRIDDERS, help="may be repeated")
    add("--timeout", type=float, default=600, help="seconds for each gridder")
    add("--memory", type=float, default=6, help="gigabytes of address space for a process")
    arguments = parser.parse_args()
    if not arguments.osborne and set(arguments.only or ()) - set(WITHOUT_OSBORNE):
        parser.error(f"all parts but {' and '.join(WITHOUT_OSBORNE)} need Osborne's path")
    return arguments


def main() -> None:
    arguments = parse_arguments()
    parts = arguments.only or (PARTS if arguments.osborne else WITHOUT_OSBORNE)
    path = arguments.osborne and arguments.osborne.resolve()
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        # Compiles the kernels, which only `first-run` should pay for.
        run(f"{GEOMAGKRIG} example example.csv", folder)
        run(f"{GEOMAGKRIG} grid example.csv -o grid.tif", folder)
        if arguments.britain:
            britain.against_gmt(arguments.britain, folder, arguments.repeats)
        if "help" in parts:
            time_help(folder, arguments.repeats)
        terms = arguments.gridder or GRIDDERS, folder, arguments.timeout, arguments.memory
        if "sizes" in parts:
            sizes.compare_sizes(arguments.sizes, arguments.cell, Race(*terms))
        if "peers" in parts:
            osborne.against_peers(path, Race(*terms))
        if "copies" in parts:
            osborne.copies(path, folder, arguments.repeats, arguments.copies)
        if "memory" in parts:
            memory.measure_memory(path, folder, arguments.case or memory.CASES)
        for copies in arguments.copies if "workers" in parts else ():
            workers.compare_workers(path, folder, arguments.repeats, copies, arguments.cell)
        for part, measure in ON_OSBORNE.items():
            if part in parts:
                measure(path, folder, arguments.repeats)


if __name__ == "__main__":
    main()
