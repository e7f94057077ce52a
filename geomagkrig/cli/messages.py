"""What the commands print: results on standard output, all else on standard error."""

from __future__ import annotations

import json
import math
import shutil
import sys
import textwrap
import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any, TextIO

from geomagkrig.errors import GeomagkrigWarning
from geomagkrig.report.facts import counted, survey_facts

if TYPE_CHECKING:
    import pandas as pd

    from geomagkrig import Survey


def show(text: str, file: TextIO | None = None) -> None:
    """Print a result. A symbol that the terminal's encoding lacks is escaped, not fatal."""
    file = file or sys.stdout
    encoding = file.encoding or "utf-8"
    print(text.encode(encoding, "backslashreplace").decode(encoding), file=file)


def tell(text: str) -> None:
    """Print a remark that is no part of the result."""
    show(text, sys.stderr)


def show_json(result: Any) -> None:
    """Print strict JSON: arrays become lists, and NaN and infinities null."""
    show(json.dumps(_plain(result), indent=2, allow_nan=False))


def show_summary(*parts: Mapping[str, str], file: TextIO | None = None) -> None:
    """Print labels and their texts in two columns, wrapped on a terminal."""
    rows = [row for part in parts for row in part.items()]
    indent = max(len(label) for label, _ in rows) + 2
    on_terminal = (file or sys.stdout).isatty()
    width = max(shutil.get_terminal_size().columns - indent, 40) if on_terminal else sys.maxsize
    for label, text in rows:
        lines = [
            line
            for paragraph in text.splitlines()
            for line in textwrap.wrap(paragraph, width, break_on_hyphens=False)
        ]
        heading = label[:1].upper() + label[1:]
        show(heading.ljust(indent) + ("\n" + " " * indent).join(lines), file)


def survey_summary(survey: Survey, corrections: pd.DataFrame | None = None) -> dict[str, str]:
    """What was read, dropped and corrected, as rows for `show_summary`."""
    read = f"{counted(len(survey), 'sample')} from {', '.join(survey.source.files)}"
    rows = {"Read": read} | survey_facts(survey)
    del rows["Samples"]
    if survey.history:
        rows["Corrected"] = "\n".join(survey.history)
    if corrections is not None and len(corrections):
        rows["Corrected"] += "\nEach line's correction is in the report, and in info --json."
    return rows


@contextmanager
def plain_warnings() -> Iterator[None]:
    """Show each distinct warning once, as a sentence with no file name or source line."""
    seen = set()

    def show_warning(message: Warning | str, *origin: object, **details: object) -> None:
        if str(message) not in seen:
            seen.add(str(message))
            tell(f"warning: {message}")

    with warnings.catch_warnings():
        warnings.simplefilter("always", GeomagkrigWarning)
        warnings.showwarning = show_warning
        yield


def _plain(item: Any) -> Any:
    if hasattr(item, "tolist"):
        item = item.tolist()
    if isinstance(item, Mapping):
        return {str(key): _plain(value) for key, value in item.items()}
    if isinstance(item, list | tuple):
        return [_plain(value) for value in item]
    return None if isinstance(item, float) and not math.isfinite(item) else item


def show_csv(table: pd.DataFrame) -> None:
    """Print the very bytes of the CSV file: UTF-8, whatever the locale's encoding is."""
    from geomagkrig.io.csv_output import csv_text

    text = csv_text(table)
    if not hasattr(sys.stdout, "buffer"):  # As in a notebook, which takes text.
        sys.stdout.write(text)
        return
    sys.stdout.flush()
    unwritten = memoryview(text.encode("utf-8", "backslashreplace"))
    while unwritten:  # An unbuffered stream may take only a part.
        unwritten = unwritten[sys.stdout.buffer.write(unwritten) :]
