"""Time `read_survey` against `pandas.read_csv`, and measure its peak memory (on Linux).

python scripts/benchmark_reading.py [--rows N] [--repeats N] [--only clean] [SURVEY.csv ...]
"""

import argparse
import multiprocessing
import tempfile
import time
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any

import numpy as np
from grid_benchmarks.markdown import print_row, start_table

#: How each made file is written, which is also what pandas is told about it.
DIALECTS: dict[str, dict[str, Any]] = {
    "clean": {},
    "ISO times": {},
    "one odd row": {},
    "decimal commas": {"sep": ";", "decimal": ","},
    "blanks": {"sep": " "},
}
ROWS_PER_LINE = 5000


def write_survey(path: Path, rows: int, dialect: str) -> None:
    import pandas as pd

    rng = np.random.default_rng(0)
    with path.open("w") as file:
        for start in range(0, rows, 250_000):
            line, step = np.divmod(np.arange(start, min(start + 250_000, rows)), ROWS_PER_LINE)
            table = pd.DataFrame(
                {
                    "line": 1000 + 10 * line,
                    "easting": 300_000 + 100 * line + rng.normal(size=line.size),
                    "northing": 7_500_000 + 7 * step + rng.normal(size=line.size),
                    "height": rng.normal(350, 5, line.size),
                    "tmi": rng.normal(0, 300, line.size),
                }
            )
            if dialect == "ISO times":
                times = np.datetime64("2024-05-01T08:00", "ms") + 100 * (start + table.index.values)
                table["time"] = np.datetime_as_string(times, timezone="UTC")
            table.round(2).to_csv(file, index=False, header=not start, **DIALECTS[dialect])
            if dialect == "one odd row" and not start:
                file.write("1000,,,350\n")


def measure(reader: str, path: Path, options: dict[str, Any]) -> tuple[float, float, float]:
    """Seconds on the clock, seconds of CPU and peak megabytes. Imports are not timed."""
    if reader == "pandas":
        from pandas import read_csv as read
    else:
        from geomagkrig import read_survey as read

    wall, cpu = time.perf_counter(), time.process_time()
    read(path, **options)
    wall, cpu = time.perf_counter() - wall, time.process_time() - cpu
    # getrusage would report the peak of the parent process too.
    peak = Path("/proc/self/status").read_text().partition("VmHWM:")[2].split()[0]
    return wall, cpu, int(peak) / 1e3


def in_fresh_process(reader: str, path: Path, options: dict[str, Any]) -> np.ndarray:
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return np.array(pool.submit(measure, reader, path, options).result())


def cases(arguments: argparse.Namespace) -> Iterator[tuple[str, Path, dict, dict]]:
    """A name, a file, and the options of `read_survey` and of pandas for it."""
    with tempfile.TemporaryDirectory() as folder:
        for dialect in arguments.only or DIALECTS:
            write_survey(path := Path(folder) / "survey.csv", arguments.rows, dialect)
            yield dialect, path, {"crs": "EPSG:32754"}, DIALECTS[dialect]
    for path in arguments.surveys:
        yield path.name, path, {}, {}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("surveys", nargs="*", type=Path, help="real CSV files to time as well")
    parser.add_argument("--rows", type=int, default=1_000_000)
    parser.add_argument("--repeats", type=int, default=7)
    parser.add_argument("--only", action="append", choices=DIALECTS)
    arguments = parser.parse_args()

    titles = "file", "seconds", "CPU seconds", "peak MB", "time ÷ pandas", "CPU ÷ pandas"
    start_table("Reading", *titles)
    for name, path, our_options, their_options in cases(arguments):
        # The two take turns, so that a busy spell of the machine slows both.
        readers = {"geomagkrig": our_options, "pandas": their_options}
        runs = np.array(
            [
                [in_fresh_process(reader, path, options) for reader, options in readers.items()]
                for _ in range(arguments.repeats)
            ]
        )
        ours, ratio = np.median(runs[:, 0], axis=0), np.median(runs[:, 0] / runs[:, 1], axis=0)
        print_row(name, *ours[:2].round(2), round(ours[2]), *ratio[:2].round(2))


if __name__ == "__main__":
    main()
