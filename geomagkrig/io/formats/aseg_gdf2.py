"""ASEG-GDF2: a .dat of bare records, with its fields in a .dfn and its projection beside it."""

import re
from collections import Counter
from collections.abc import Collection, Iterator, Mapping, Sequence
from itertools import accumulate
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from geomagkrig._arrays import Bools
from geomagkrig.errors import InputError
from geomagkrig.io.formats.crs_names import companion, crs_in, read_text
from geomagkrig.io.text.layout import BLANKS
from geomagkrig.io.text.names import coordinate_pairs, field_columns, unit_symbol
from geomagkrig.io.text.numbers import is_missing, is_number, lacks_decimals, parse_number
from geomagkrig.io.text.rows import Text, cut_cells, matches, split_lines
from geomagkrig.io.text.table import MAX_COLUMNS, Batch, Table, unique_names

_NOT_DATA = ("COMM", "PROJ", "TRNS")
_FIELD = re.compile(r"\s*([^:]+?)\s*:\s*(\d{0,6})\s*([AIFEDL])(\d{1,6})(.*)", re.IGNORECASE)
#: In place of a separator: the fields keep their declared widths.
_FIXED = ""


class _Field(NamedTuple):
    name: str
    width: int
    is_text: bool
    attributes: dict[str, str]


def read(text: Text, definitions: Path) -> Table:
    types = _record_types(definitions)
    keys = {name: _key_fields(fields) for name, fields in types.items()}
    main = max(types, key=lambda name: (len(keys[name]), len(types[name])))
    # A second type holds readings too if it has the same positions and field, as ties may.
    kinds = [main, *(n for n in types if n not in ("", main) and keys[n] == keys[main] != [])]
    others = [name for name in [*types, *_NOT_DATA] if name and name not in kinds]
    lines = [line for line in text.lines if not re.search(_opening(others), line)]
    more = [_Records(name, types[name], lines, definitions) for name in kinds[1:]]
    rest = [line for line in lines if not re.search(_opening(kinds[1:]), line)]
    records = _Records(main, types[main], rest, definitions)

    def read_rows(texts: Collection[str], marks: Mapping[str, str | None]) -> Iterator[Batch]:
        wanted = [*texts, *marks]
        for block in text.blocks:
            lines = split_lines(block)
            lines = lines.filter(~matches(lines, _opening(others)))
            is_cut = not block.endswith(b"\n")
            cells, malformed = records.cut(lines, wanted, is_cut)
            for kind in more:
                own = matches(lines, _opening([kind.name]))
                own_cells, own_malformed = kind.cut(lines, wanted, is_cut)
                rows = np.arange(len(lines)) + len(lines) * own
                cells = {n: pa.concat_arrays([cells[n], own_cells[n]]).take(rows) for n in cells}
                malformed = np.where(own, own_malformed, malformed)
            yield Batch(cells, malformed)

    sidecars = [companion(definitions, end) for end in ("met", "prj", "dfn", "des")]
    crs = crs_in(sidecars, "\n".join(text.lines))
    table = Table("ASEG-GDF2", dict(records.head), read_rows, crs, decimal=".")
    for name, field in records.fields.items():
        unit = field.attributes.get("UNIT") or field.attributes.get("UNITS", "")
        table.units[name] = unit_symbol(unit)
        table.dummies[name] = parse_number(field.attributes.get("NULL", ""), ".")
    return table


class _Records:
    """The records of one type, and how they are laid out in this file."""

    def __init__(self, name: str, fields: list[_Field], lines: list[str], source: Path) -> None:
        self.name = name
        # A record's type is often declared and then left out of the records, or the reverse.
        width = next((field.width for field in fields if field.name.upper() == "RT"), 4)
        fields = [field for field in fields if field.name.upper() != "RT"]
        if typed := [line for line in lines if line.startswith(name or "DATA")]:
            fields.insert(0, _Field("RT", max(width, len(name)), True, {}))
        sample = typed or lines
        self.fields = dict(zip(unique_names([f.name for f in fields]), fields, strict=True))
        self.ends = list(accumulate(field.width for field in fields))
        starts = [0, *self.ends[:-1]]
        self.spans = dict(zip(self.fields, zip(starts, self.ends, strict=True), strict=True))
        self.separator = self._find_separator(sample, source)
        rows = [self._split(line) for line in sample[:100]]
        self.head: dict[str, Sequence[str]] = {
            name: [row[i] for row in rows if i < len(row)] for i, name in enumerate(self.fields)
        }

    def cut(
        self, lines: pa.Array, wanted: list[str], is_cut: bool
    ) -> tuple[dict[str, pa.Array], Bools]:
        """The cells of these columns, and which records are malformed."""
        import pyarrow.compute as pc

        names = list(self.fields)
        cells = {name: pa.nulls(len(lines), pa.string()) for name in wanted}
        wanted = [name for name in wanted if name in self.fields]
        if self.separator == _FIXED:
            cells |= {name: pc.utf8_slice_codeunits(lines, *self.spans[name]) for name in wanted}
            length = np.asarray(pc.utf8_length(pc.utf8_rtrim(lines, " *")))
            short = np.asarray(pc.utf8_length(lines)) < max(self.spans[n][1] for n in wanted)
            # Blank fields may be trimmed off a record, but part of a number may not.
            is_trimmed = self._ends_with_a_field(length) & (not is_cut)
            return cells, (short & ~is_trimmed) | (length > self.ends[-1])
        is_starred = cut_cells(lines, BLANKS)[1] == len(names) + 1
        lines = pc.if_else(is_starred, pc.utf8_rtrim(lines, " \t*"), lines)
        column, counts = cut_cells(lines, self.separator)
        cells |= {name: column(names.index(name)) for name in wanted}
        may_be_short = self.separator == "\t" and not is_cut
        malformed = counts > len(names) if may_be_short else counts != len(names)
        if len(lines) and is_cut and names[-1] in wanted:
            malformed |= lacks_decimals(str(cells[names[-1]][0]), self.head[names[-1]])
        return cells, malformed

    def _split(self, line: str) -> list[str]:
        if self.separator == _FIXED:
            return [line[start:end] for start, end in self.spans.values()]
        return line.split(self.separator.strip(" ") or None)

    def _ends_with_a_field(self, length: np.ndarray) -> Bools:
        last = np.searchsorted(self.ends, length).clip(max=len(self.ends) - 1)
        is_text = np.array([field.is_text for field in self.fields.values()])
        return (np.take(self.ends, last) == length) | is_text[last]

    def _keeps_widths(self, line: str) -> bool:
        numbers = [line[slice(*self.spans[n])] for n, f in self.fields.items() if not f.is_text]
        filled = [cell for cell in numbers if cell.strip()]
        return (
            len(filled) >= 3
            and len(line.rstrip()) <= self.ends[-1]
            and all(is_missing(cell) or (is_number(cell) and cell[-1] != " ") for cell in filled)
        )

    def _find_separator(self, sample: list[str], source: Path) -> str:
        count, length = len(self.fields), self.ends[-1]
        tabbed = [line.rstrip("\t").split("\t") for line in sample if "\t" in line]
        are_trimmed = (
            np.mean([len(" ".join(row).split()) < count for row in tabbed] or [False]) > 0.05
        )
        if are_trimmed and all(3 <= len(row) <= count for row in tabbed[:-1]):
            return "\t"
        shapes = Counter(
            (len(line.rstrip(" *")), len(line.rstrip(" \t*").split()), "\t" in line)
            for line in sample
        )
        if (
            not tabbed
            and np.mean([self._keeps_widths(line) for line in sample[:50]] or [False]) > 0.9
        ):
            return _FIXED
        for (characters, words, tabs), _ in shapes.most_common(5):
            if characters == length and not tabs:
                return _FIXED
            if words == count:
                return BLANKS
        if all(len(line) >= length >= len(line.rstrip()) for line in sample[:5]):
            return _FIXED
        raise InputError(
            f"The records do not match {source.name}, which defines {count} fields in {length} "
            "characters. Check that the two files belong together."
        )


def _opening(types: Sequence[str]) -> str:
    """A pattern for empty lines and for the records of these types."""
    return rf"^\s*({'|'.join([*types, '$'])})"


def _key_fields(fields: list[_Field]) -> list[str]:
    names = [field.name for field in fields]
    pairs = [name for pair in coordinate_pairs(names)[:1] for name in pair[:2]]
    return pairs + field_columns(dict.fromkeys(names, ""))[:1]


def _record_types(definitions: Path) -> dict[str, list[_Field]]:
    """The fields of each type of record, but for comments and projections."""
    types: dict[str, list[_Field]] = {}
    unfinished = ""
    for line in read_text(definitions).splitlines():
        opening, *declared = line.split(";")
        kind = re.match(r"(?i)\s*DEFN\s*(\d*).*RT\s*=\s*(\w*)", opening, re.ASCII)
        if not kind or kind[2].upper() in _NOT_DATA:
            continue
        # The later lines of a numbered definition need not repeat its type.
        name = kind[2] or unfinished
        unfinished = name if kind[1] and "END DEFN" not in line.upper() else ""
        for match in filter(None, map(_FIELD.match, declared)):
            label, repeats, letter, width, rest = match.groups()
            pairs = {key.upper(): text for key, text in re.findall(r"(\w+)\s*=\s*([^,:]*)", rest)}
            field = _Field(label, int(width), letter in "aA", pairs)
            types.setdefault(name, []).extend([field] * min(int(repeats or 1), MAX_COLUMNS + 1))
    if max(map(len, types.values()), default=0) < 3:
        raise InputError(f"{definitions.name} defines no data fields. Is it an ASEG-GDF2 .dfn?")
    return types
