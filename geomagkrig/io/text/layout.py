"""Find the separator, the header and the first reading in the opening lines of a text file."""

import csv
import re
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from itertools import pairwise
from operator import itemgetter
from statistics import multimode

from geomagkrig.errors import InputError
from geomagkrig.io.text.names import coordinate_pairs, field_columns, is_known, unit_symbol
from geomagkrig.io.text.numbers import is_missing, is_number
from geomagkrig.io.text.table import require_columns, unique_names
from geomagkrig.io.text.times import has_clock

BLANKS = " "
#: A line that holds no reading: empty, a ruler, a comment, a code fence or a row of totals.
NOT_A_READING = (
    '(?i)^[\\s\xa0,;|"=_-]*$' + r"""|^[\s"]*([#/%!>`]|(total|sum|mean|average)s?:?"?[,;|\s])"""
)
#: Except that a spreadsheet's error values begin like comments.
SPREADSHEET_ERROR = r"""^[\s"]*#(N/A|[A-Z/0]+[!?])"""
#: And that a row may open with a label such as #5.
HASH_LABEL = r"""^[\s"]*#(\w[^\s,;|]*[\s,;|]| \d+"?[,;|\t])[\s,;|]*"?[-+]?[0-9.]"""
_COMMENT_MARKS = "#/%! \t"


@dataclass
class Layout:
    separator: str
    names: list[str]
    #: Index of the first line after the header.
    start: int
    #: Cells in a usual row; trailing separators and unnamed remarks count.
    width: int
    units: dict[str, str] = field(default_factory=dict)


def holds_reading(line: str) -> bool:
    return not re.search(NOT_A_READING, line) or bool(re.search(SPREADSHEET_ERROR, line))


def split_line(line: str, separator: str) -> list[str]:
    if '"' not in line:
        return line.split() if separator == BLANKS else line.split(separator)
    if separator == BLANKS:
        line = line.replace("\t", " ").strip()
    try:
        return next(csv.reader([line], delimiter=separator, skipinitialspace=True))
    except csv.Error:
        return line.split(separator)


def find_layout(lines: Sequence[str], separator: str | None = None) -> Layout:
    """The layout that these opening lines show."""
    longest = max(lines, key=len, default="")
    require_columns(max(len(longest.split(mark)) for mark in (None, *",;|\t")))
    # The last lines are the least likely to be titles.
    sample = [line for line in lines if holds_reading(line)][-40:]
    separator = separator or _find_separator(sample)
    rows = _rows_of_numbers(sample, separator)
    if not rows:
        return _layout_without_numbers(lines, separator)
    width = _most_common(map(len, rows))
    usual = [row for row in rows if len(row) == width]
    # A header must reach the last column that holds numbers.
    reach = _most_common(map(last_number, usual)) + 1
    enough = max(2, _most_common(map(_count_numbers, usual)) // 2)
    # Columns that only some rows have still have their names.
    lengths = Counter(len(split_line(line, separator)) for line in filter(_may_be_row, lines))
    longer = {length for length, count in lengths.items() if length > width and count > 1}

    titles, first = [], []
    run = 0
    for index, line in enumerate(lines):
        cells = split_line(line, separator)
        if holds_reading(line) and _count_numbers(cells) >= enough:
            first.append(index)
            run += len(cells) >= reach
        else:
            titles.append(index)
            run *= not holds_reading(line)
        # Titles may hold numbers, but hardly three full rows of them on end.
        if run == 3:
            break

    # R numbers the rows in a first column that has no name.
    counts_rows = all(a[0].isdecimal() and b[0] == str(int(a[0]) + 1) for a, b in pairwise(usual))
    headers = []
    for index in titles:
        if lines.index(lines[index]) < index:
            continue  # a header that is repeated counts where it first stands
        for names in _spellings(lines[index], separator, width):
            if counts_rows and len(usual) > 2 and len(names) == reach - 1:
                names = ["", *names]
            if separator == BLANKS:
                names = _with_clock(names, usual[0])
            most = len(names) if len(names) in longer and _recognised(names) == 3 else width
            if len(names) >= reach and _is_header(names, lines[index], separator, most):
                merit = _recognised(names), len(names) <= width, sum(map(bool, names)), index
                headers.append((merit, Layout(separator, unique_names(names), index + 1, width)))
    if headers:
        return _below_header(lines, max(headers, key=itemgetter(0))[1])
    start = first[0]
    while start and _is_blank_reading(lines[start - 1], separator):
        start -= 1
    return Layout(separator, unique_names([""] * width), start, width)


def last_number(row: Sequence[str]) -> int:
    """Index of the last cell that holds a number, or -1."""
    return next((i for i in reversed(range(len(row))) if is_number(row[i])), -1)


def _may_be_row(line: str) -> bool:
    return bool(re.match(r"[^#/%!]*\d", line))


def _count_numbers(row: Sequence[str]) -> int:
    """A date with its time counts too, since a base station may log only that and the field."""
    return sum(
        is_number(cell) or (len(cell) < 40 and has_clock(cell) and cell.lstrip()[0].isdigit())
        for cell in row
    )


def _most_common(counts: Iterable[int]) -> int:
    """The most frequent count, and of equals the largest."""
    return max(multimode(counts))


def _rows_of_numbers(lines: Iterable[str], separator: str) -> list[list[str]]:
    return [row for line in lines if _count_numbers(row := split_line(line, separator)) > 1]


def _find_separator(lines: Sequence[str]) -> str:
    # Commas and blanks also occur within cells, so the other separators get the first chance.
    for separator in ";|\t":
        rows = _rows_of_numbers(lines, separator)
        if len(rows) > len(lines) / 3 and not (separator == "\t" and _only_aligns(rows)):
            return separator

    def merit(separator: str) -> tuple[int, int]:
        rows = _rows_of_numbers(lines, separator)
        return sum(map(_count_numbers, rows)), -sum(map(len, rows))

    best = max((",", ";", BLANKS, "\t"), key=merit)
    if merit(best)[0]:
        return best
    return next((mark for mark in ";\t," if any(mark in line for line in lines)), BLANKS)


def _only_aligns(rows: Sequence[Sequence[str]]) -> bool:
    """Whether tabs line the columns up as blanks would, and do not bound one cell each."""
    words = [" ".join(row).split() for row in rows]
    if len(set(map(len, words))) > 1:
        return False
    cells = [cell for row in rows for cell in row if " " in cell.strip()]
    shared = any(all(map(_is_decimal, cell.split())) and not is_number(cell) for cell in cells)
    return shared or len(set(map(len, rows))) > 1


def _is_decimal(word: str) -> bool:
    return is_number(word) and ":" not in word


def _spellings(line: str, separator: str, width: int) -> Iterator[list[str]]:
    """The ways in which a line could be a header."""
    if not holds_reading(line) and not re.match(r"#[,;|]|#\t.*\t", line):
        line = line.lstrip(_COMMENT_MARKS)
    names = split_line(line, separator)
    if separator != BLANKS or '"' in line:
        while len(names) > width and not names[-1].strip():
            names.pop()
        yield [name.strip() for name in names]
    is_spaced = separator == BLANKS or len(names) == 1 or (separator == "\t" and len(names) > width)
    if is_spaced and '"' not in line:
        # Names may hold blanks themselves, as "Total field (nT)" does.
        spaced = re.split(r"\s{2,}|\t|\s*[,;]\s*", line.strip())
        bracketed = re.findall(r"[^\s(\[]+(?: (?i:no|id|number)\b\.?)?(?:\s*[(\[].*?[)\]])?", line)
        plain = split_line(line, BLANKS)
        yield next((way for way in (spaced, bracketed, plain) if len(way) == width), bracketed)


def _with_clock(names: list[str], row: Sequence[str]) -> list[str]:
    """Between blanks, a date, its time and AM or PM are three cells, but may share one name."""
    names = list(names)
    for i, (cell, after) in enumerate(pairwise(row)):
        if i < len(names) and re.search("time|stamp|utc", names[i].lower()):
            if re.match(r"\d+[-/.]\d+[-/.]\d+ \d+:", f"{cell} {after}"):
                names.insert(i, "date")
            elif after in ("AM", "PM") and len(names) < len(row):
                names.insert(i + 1, "AM/PM")
    return names


def _recognised(names: Sequence[str]) -> int:
    """How many of the two things that a survey needs, positions and field, the names offer."""
    return 2 * bool(coordinate_pairs(names)) + bool(field_columns(dict.fromkeys(names, "")))


def _is_header(names: Sequence[str], line: str, separator: str, width: int) -> bool:
    named = [name for name in names if re.search(r"[^\W\d_]", name) and not is_missing(name)]
    if len(named) < 2 or all(map(unit_symbol, named)):
        return False
    if separator == BLANKS and any(map(is_number, names)) and not _recognised(names):
        return False  # a title, such as Site number 2
    if len(names) <= width or (separator != BLANKS and separator in line and holds_reading(line)):
        return True
    # More words than columns: prose, or names of several words, unless the last are for remarks.
    return (
        holds_reading(line)
        and _recognised(names[:width]) == 3
        and not any(map(is_known, names[width:]))
    )


def _is_blank_reading(line: str, separator: str) -> bool:
    """Whether a line with too few numbers is a reading all the same, with dummies or gaps."""
    cells = [cell for cell in split_line(line, separator) if cell.strip()]
    dummies = [cell for cell in cells if is_missing(cell) and cell.strip("- ")]
    return holds_reading(line) and bool(dummies or (cells and all(map(is_number, cells))))


def _below_header(lines: Sequence[str], layout: Layout) -> Layout:
    """Step over the rows of units or descriptions between the header and the readings."""
    for index, line in enumerate(lines[layout.start :], layout.start):
        cells = split_line(line.lstrip("#/"), layout.separator)
        units = dict(zip(layout.names, map(unit_symbol, cells), strict=False))
        if holds_reading(line) and _count_numbers(cells):
            break
        if any(units.values()):
            if layout.separator != BLANKS or len(cells) == len(layout.names):
                layout.units = units
        elif _is_blank_reading(line, layout.separator):
            break
        if holds_reading(line):
            layout.start = index + 1
    return layout


def _layout_without_numbers(lines: Sequence[str], separator: str) -> Layout:
    """A header with no readings below it, or with none that hold two numbers."""
    for index, line in enumerate(lines):
        names = [name.strip() for name in split_line(line.lstrip(_COMMENT_MARKS), separator)]
        if _recognised(names) > 1:
            return _below_header(
                lines, Layout(separator, unique_names(names), index + 1, len(names))
            )
    if not lines:
        raise InputError("The file is empty: it holds no readings.")
    raise InputError(
        f"No table of numbers was found; the file begins {lines[0][:60]!r}. A survey needs "
        "columns of x, y and field, parted by commas, semicolons, tabs or blanks."
    )
