"""What every reader hands over: named columns, to be read once in batches."""

from collections import Counter
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from geomagkrig._arrays import Bools, Floats
from geomagkrig.errors import InputError, option, warn
from geomagkrig.io.text.names import is_longitude_or_latitude, split_unit
from geomagkrig.io.text.numbers import decimal_mark, is_ambiguous
from geomagkrig.io.text.streams import QUOTED_BREAK

MAX_COLUMNS = 10_000
#: Rows that are looked at to learn a file's layout, columns and decimal mark.
HEAD_ROWS = 1000
#: Stands before a covariate's name to make its role, as in `Source.columns`.
COVARIATE = "covariate "


class Batch(NamedTuple):
    """Consecutive rows: text or numbers by column name, and which rows cannot be trusted."""

    cells: dict[str, pa.Array]
    malformed: Bools
    #: How many more rows stood among them, but were made into comments.
    commented: int = 0

    @classmethod
    def sound(cls, cells: dict[str, pa.Array]) -> "Batch":
        return cls(cells, np.zeros(len(next(iter(cells.values()))), bool))


class Flag(NamedTuple):
    """A column by which an instrument marks bad readings."""

    reason: str
    column: str
    is_bad: Callable[[Floats], Bools]


@dataclass
class Table:
    format: str
    #: Column name to the text of its first cells.
    head: dict[str, Sequence[str]]
    #: Takes the names of the columns to keep as text, and of those to be numbers with the decimal
    #: mark of each, or `times.CLOCK`. It may hand over the latter as text too. If no numbers are
    #: asked for, rows are not judged by their content, and those of empty cells are kept.
    read: Callable[[Collection[str], Mapping[str, str | None]], Iterator[Batch]]
    crs: Any = None
    #: What the CRS would be if the S of "zone 52S" were a band of latitude, and whether the
    #: file speaks of such bands.
    band_s_crs: Any = None
    names_bands: bool = False
    #: The columns that were made from a geometry, to which `crs` belongs.
    geometry: tuple[str, str] | None = None
    #: Units and dummies by column, where the file states them apart from the names.
    units: dict[str, str] = field(default_factory=dict)
    dummies: dict[str, float] = field(default_factory=dict)
    #: Roles that the format fixes, so that they are not recognised by name.
    roles: dict[str, str] = field(default_factory=dict)
    #: Columns that are the length of a vector, with the columns of its components.
    norms: dict[str, list[str]] = field(default_factory=dict)
    #: What the height measures, where the file says so apart from its name.
    height_kind: str = ""
    flags: list[Flag] = field(default_factory=list)
    #: Rows that the reader does not hand over, by reason. It is complete once all are read.
    passed_over: Counter[str] = field(default_factory=Counter)
    notes: list[str] = field(default_factory=list)
    decimal: str | None = None
    semicolons: bool = False
    #: Seconds by which the clock leads UTC, where the format or the header says.
    utc_offset: float | None = None
    #: The readings a second to which a much faster log is decimated.
    useful_rate: float = 20
    #: False if the dates come from a clock that may never have been set.
    trusts_date: bool = True
    #: What was done to a survey that we wrote, and the columns that hold what was subtracted.
    history: tuple[str, ...] = ()
    corrections: list[str] = field(default_factory=list)
    covariates: list[str] = field(default_factory=list)
    #: In such a survey, what gives a line's label exactly from its cell.
    exact_label: Callable[[str], str] | None = None
    #: The sheet, and the workbook's further sheets that may hold more of the survey.
    sheet: str = ""
    more_sheets: list["Table"] = field(default_factory=list)

    def unit(self, column: str) -> str:
        return self.units.get(column) or split_unit(column)[1]

    def is_in_degrees(self, column: str) -> bool:
        return self.unit(column) == "°" or is_longitude_or_latitude(column)

    def mark(self, column: str) -> str | None:
        """A column's decimal mark: as given, as its own cells show, or as the others do."""
        cells = self.head[column]
        if mark := self.decimal or decimal_mark(cells):
            return mark
        # Semicolons go with decimal commas, so a point in such a file settles less.
        doubtful = next(filter(is_ambiguous, map(str.strip, cells)), "") if self.semicolons else ""
        if "," in doubtful and self._common_mark == ".":
            return None
        if "." in doubtful and self._common_mark is None:
            warn(
                f"The point in {doubtful} was taken to mark decimals. If it marks thousands, give "
                f"{option('--decimal')} with a comma."
            )
        return self._common_mark

    def likeliest_mark(self, column: str) -> str:
        """As `mark`, for a column that is not worth a warning or an error."""
        return self.decimal or decimal_mark(self.head[column]) or self._common_mark or "."

    @cached_property
    def _common_mark(self) -> str | None:
        return decimal_mark(cell for cells in self.head.values() for cell in cells[:100])


def base_record(finding: str) -> InputError:
    return InputError(
        f"{finding}: a base record, as a base station makes, and not a survey. Give the roving "
        f"magnetometer's file, and this one with {option('--base')}."
    )


def require_columns(count: int) -> None:
    if count > MAX_COLUMNS:
        raise InputError(
            f"The table has {count:,} columns; the limit is {MAX_COLUMNS:,}. A survey has one "
            "reading to a row."
        )


def unique_names(names: Sequence[str]) -> list[str]:
    """Unnamed columns go by their number, and a repeated name gets a count."""
    require_columns(len(names))
    uses: Counter[str] = Counter()
    unique: dict[str, None] = {}
    for number, given in enumerate(names, 1):
        name = stem = " ".join(given.replace(QUOTED_BREAK, " ").split()) or str(number)
        while name in unique:
            uses[stem] += 1
            name = f"{stem}.{uses[stem] + 1}"
        unique[name] = None
    return list(unique)
