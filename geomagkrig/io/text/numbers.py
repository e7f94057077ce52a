"""Numbers and angles, as people and programs spell them."""

import math
import re
import unicodedata
from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from typing import Any

import numpy as np
import pyarrow as pa

from geomagkrig._arrays import Floats
from geomagkrig.errors import InputError, option

_PLAIN = r"[+-]?([0-9]+\.?[0-9]*|\.[0-9]+)([eE][+-]?[0-9]+)?"
_is_plain = re.compile(_PLAIN).fullmatch
#: 1,234 and 1.234: a little over one in some countries, and over a thousand in others.
is_ambiguous = re.compile(r"[+-]?[1-9][0-9]{0,2}[.,][0-9]{3}").fullmatch
_SPELLED = {
    mark: re.compile(
        rf"([+-]?)([1-9][0-9]{{0,2}}([{other} '’])[0-9]{{3}}(?:\3[0-9]{{3}})*|[0-9]*)"
        rf"(?:[{mark}]([0-9]*))?(?:[eEdD]([+-]?[0-9]+))?"
    )
    for mark, other in (".,", ",.")
}
_UNIT = re.compile(r"\s*(nT|m)$")
#: How spreadsheets and scripts keep a number as text: '12.5, '12.5' and ="12.5".
_AS_TEXT = re.compile(r"""^(="|')(.*?)["']?$""")
_ANGLE = re.compile(
    r"([NSEW+-]?)\s*([0-9.]+)(?:[°ºd:\s]+([0-9.]+)(?:['′m:\s]+([0-9.]+))?)?[°º'′\"″\s]*([NSEW]?)"
)
_DOTTED_ANGLE = re.compile(r"([+-]?[0-9]{1,3})\.([0-9]{1,2})\.([0-9]{1,2}\.[0-9]+)")
#: Those with # are a spreadsheet's errors, in any language.
_MISSING = re.compile(
    r"(?i)\*+|-+|\?|[+-]?(nan|inf|infinity)|n/?a|null|none|#+|#N/?[A-Z]\b.*|#\D.*[!?]"
)


def is_missing(cell: str) -> bool:
    """Whether a cell stands in for a number, as `*`, NaN and #N/A do."""
    return bool(_MISSING.fullmatch(cell.strip()))


def is_number(cell: str) -> bool:
    return bool(_is_plain(cell)) or (bool(cell) and not math.isnan(parse_coordinate(cell, ".")))


def parse_number(cell: str, mark: str) -> float:
    """The number in a cell, or NaN. `mark` is the decimal mark where the cell could have either."""
    text = _tidy(cell)
    for trial in (mark, "," if mark == "." else "."):
        if (match := _SPELLED[trial].fullmatch(text)) and (match[2] or match[4]):
            sign, whole, _, fraction, exponent = match.groups("0")
            return float(f"{sign}{re.sub('[^0-9]', '', whole)}.{fraction}e{exponent}")
    return math.nan


def parse_coordinate(cell: str, mark: str) -> float:
    """As `parse_number`, and also 24.5S, 24°30'15"S, -24:30:15 and -24.30.15.00."""
    if not math.isnan(number := parse_number(cell, mark)):
        return number
    text = cell.strip().replace("−", "-").replace(",", ".")
    if dotted := _DOTTED_ANGLE.fullmatch(text):
        text = ":".join(dotted.groups())
    if not (match := _ANGLE.fullmatch(text)):
        return math.nan
    before, *parts, after = match.groups("0")
    if not all(map(_is_plain, parts)) or max(map(float, parts[1:])) > 60:
        return math.nan
    angle = sum(float(part) / 60**i for i, part in enumerate(parts))
    return -angle if {before, after} & {"-", "S", "W"} else angle


def parse_flag(cell: str, mark: str) -> float:
    """As `parse_number`, and 0 for the words that mean no."""
    return 0 if cell.lower() in ("false", "f", "no", "n", "invalid") else parse_number(cell, mark)


def parse_hemisphere(cell: str, mark: str) -> float:
    return -1 if cell in ("S", "W") else 1


def _tidy(cell: str) -> str:
    text = unicodedata.normalize("NFKC", cell).replace("−", "-").replace("–", "-")
    text = _UNIT.sub("", _AS_TEXT.sub(r"\2", text.strip()))
    if text.startswith("(") and text.endswith(")"):
        return "-" + text[1:-1]
    return "-" + text[:-1] if text.endswith("-") else text


def decimal_mark(cells: Iterable[str]) -> str | None:
    """The decimal mark that most of these cells prove, if any does."""
    votes = 0
    for text in map(_tidy, cells):
        if not is_ambiguous(text):
            votes += bool(_SPELLED["."].fullmatch(text)) - bool(_SPELLED[","].fullmatch(text))
        if abs(votes) == 20:
            break
    return None if not votes else "." if votes > 0 else ","


def lacks_decimals(cell: str, column: Sequence[str]) -> bool:
    """Whether a file's last cell seems cut: it lacks decimals that many rows above it all have."""

    def decimals(text: str) -> int:
        match = re.fullmatch(r"[+-]?\d*[.,](\d*)", text.strip())
        return len(match[1]) if match else 0

    usual, own = set(map(decimals, column[:-1])), decimals(cell)
    if len(column) <= 20 or own >= min(usual) or (own and len(usual) > 1):
        return False
    if len(usual) == 1:
        return True
    # Where trailing zeros are left out, a round number with all its digits is sound.
    number, *above = (parse_number(text, ".") for text in (cell, *column))
    is_whole = number == 0 or abs(number) >= np.nanmax(np.abs(above)) / 10
    return not (is_whole and np.nanmax(above) - np.nanmin(above) > 2)


def to_numbers(
    cells: pa.Array, mark: str | None, parse: Callable[[str, str], float] = parse_number
) -> Floats:
    """A column as floats, with NaN where a cell is no number.

    `mark` is the decimal mark, or None if nothing in the file has shown it yet.
    """
    if cells.type == pa.float64():
        return as_numpy(cells, np.float64)
    import pyarrow.compute as pc

    if is_numeric(cells):
        return as_numpy(cells.cast(pa.float64(), safe=False), np.float64)
    cells = cells.cast(pa.string())
    if mark != ",":
        with suppress(pa.ArrowInvalid):
            return as_numpy(cells.cast(pa.float64()), np.float64)
    cells = pc.utf8_trim_whitespace(cells)
    plain = cells
    if mark == ",":
        plain = pc.replace_substring(pc.replace_substring(cells, ".", "_"), ",", ".")
    is_plain = pc.match_substring_regex(plain, f"^{_PLAIN}$").fill_null(True)
    numbers = np.array(to_numbers(pc.if_else(is_plain, plain, None).cast(pa.float64()), mark))
    if is_plain.false_count:
        is_odd = pc.invert(is_plain)
        odd = cells.filter(is_odd).dictionary_encode()
        spellings = odd.dictionary.to_pylist()
        mark = mark or decimal_mark(spellings) or _assume_point(spellings)
        parsed = np.array([parse(cell, mark) for cell in spellings])
        numbers[np.asarray(is_odd)] = parsed[np.asarray(odd.indices)]
    return numbers


def _assume_point(cells: Iterable[str]) -> str:
    for cell in cells:
        if "," in cell and is_ambiguous(_tidy(cell)):
            raise InputError(
                f"The comma in {cell!r} could mark decimals or thousands, and no other number "
                f"tells which. Give {option('--decimal')} , for decimals or {option('--decimal')} "
                ". for thousands."
            )
    return "."


def is_numeric(cells: pa.Array) -> bool:
    return pa.types.is_floating(cells.type) or pa.types.is_integer(cells.type)


def as_numpy(array: pa.Array, dtype: Any) -> Any:
    """Arrow's own conversion imports pandas, which takes as long as parsing a million rows."""
    if array.null_count or not len(array):
        return array.to_numpy(zero_copy_only=False)
    return np.frombuffer(array.buffers()[1], dtype, array.offset + len(array))[array.offset :]
