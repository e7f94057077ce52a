"""Columns of labels, held as one small integer a row, and the kinds of line that they mark."""

import re
from collections import Counter
from collections.abc import Callable, Iterable
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from geomagkrig._arrays import Bools, Ints, run_starts
from geomagkrig.columns import ColumnBuilder, from_runs, map_rows
from geomagkrig.errors import warn
from geomagkrig.io.text.numbers import as_numpy, is_missing
from geomagkrig.survey.lines.rows import LineRows


class Labels(NamedTuple):
    #: Each row's place in `names`.
    codes: Ints
    names: list[str]


class LabelReader:
    """Encodes a column batch by batch. A blank cell continues the label above it."""

    def __init__(self, exact: Callable[[str], str] | None = None) -> None:
        self._exact = exact
        self.places: dict[str, int] = {}
        self._last: int | None = None

    def encode(self, cells: pa.Array) -> Ints:
        is_encoded = pa.types.is_dictionary(cells.type)
        encoded = cells if is_encoded else cells.dictionary_encode(null_encoding="encode")
        places = np.array(list(map(self._place, encoded.dictionary.to_pylist())), np.int32)
        codes = places.take(as_numpy(encoded.indices, np.int32))
        if (places < 0).any():
            if codes[0] < 0:
                unnamed = self._last is None
                codes[0] = self.places.setdefault("", len(self.places)) if unnamed else self._last
            codes = codes[np.maximum.accumulate(np.where(codes < 0, 0, np.arange(len(codes))))]
        if len(codes):
            self._last = codes[-1]
        return codes

    def _place(self, cell: str | None) -> int:
        if self._exact and cell is not None:
            return self.places.setdefault(self._exact(cell), len(self.places))
        if not cell or not cell.strip() or is_missing(cell):
            return -1
        # Line 10 is spelled 10.0 once it has been through a column of floats.
        label = re.sub(r"^(\d+)[.,]0{0,2}$", r"\1", " ".join(cell.split()))
        return self.places.setdefault(label, len(self.places))


def without_unused(labels: Labels) -> Labels:
    used = np.zeros(len(labels.names), bool)
    if len(labels.codes):
        used[labels.codes[run_starts(labels.codes)]] = True
    if used.all():
        return labels
    places = np.cumsum(used, dtype=np.int32) - 1
    return Labels(
        map_rows(places.take, labels.codes), [labels.names[i] for i in np.flatnonzero(used)]
    )


def commented_out(lines: Labels) -> Bools | None:
    """The few rows labelled #10 where there is a line 10. Otherwise #10 is just a label."""
    places = {name: place for place, name in enumerate(lines.names)}
    bare = {place: name[1:].strip() for name, place in places.items() if name.startswith("#")}
    twins = {place: places[name] for place, name in bare.items() if name in places}
    if not twins:
        return None
    counts, is_comment = LineRows(lines.codes).counts, np.zeros(len(places), bool)
    for hashed, plain in twins.items():
        is_comment[hashed] = counts[hashed] < counts[plain] / 2
    return map_rows(is_comment.take, lines.codes)


def kept_apart(lines: Labels, groups: Labels) -> Labels:
    """Lines, with the name of its group before each label that occurs in several groups."""
    if len(groups.names) < 2 or not len(lines.codes):
        return lines
    starts = np.union1d(run_starts(lines.codes), run_starts(groups.codes))
    runs = np.column_stack([lines.codes[starts], groups.codes[starts]])
    pairs, places = np.unique(runs, axis=0, return_inverse=True)
    shared = np.bincount(pairs[:, 0]) > 1
    names = [
        f"{groups.names[group]}:{lines.names[line]}" if shared[line] else lines.names[line]
        for line, group in pairs
    ]
    return Labels(from_runs(places.ravel().astype(np.int32), starts, len(lines.codes)), names)


def joined(parts: Iterable[tuple[str, Labels]]) -> Labels:
    """The labels of named parts, end to end, with no line shared between two parts."""
    parts = list(parts)
    uses = Counter(name for _, labels in parts for name in labels.names)
    codes = ColumnBuilder()
    names: list[str] = []
    are_distinct = len({part for part, _ in parts}) == len(parts)
    for number, (title, labels) in enumerate(parts, 1):
        part = title if are_distinct else number
        codes.extend(labels.codes + len(names))
        names += [f"{part}:{name}" if uses[name] > 1 else name for name in labels.names]
    return Labels(codes.finish(), names)


_KIND = re.compile(r"(?i)(test|base|trend|random|special)(?![a-z])")


def on_test_lines(kinds: Labels, notes: list[str]) -> Bools:
    """Which rows lie on test lines, which repeat the survey at another time or height.

    Lines of the other unusual kinds may be sound data, so they are kept and named.
    """
    found = [match[1].lower() if (match := _KIND.match(name)) else "" for name in kinds.names]
    is_test = np.array([kind == "test" for kind in found])
    # A file that holds nothing else was surely given on purpose.
    is_test &= not is_test.all()
    unusual = [name for name, k, t in zip(kinds.names, found, is_test, strict=True) if k and not t]
    if unusual:
        message = (
            f"Lines that are neither traverses nor ties were kept: {', '.join(unusual[:8])}"
            f"{', …' * (len(unusual) > 8)}. Remove them from the file if they are not part of "
            "the survey."
        )
        # Geosoft files all readings under Random when it imports them without line numbers.
        (notes.append if set(found) == {"random"} else warn)(message)
    return map_rows(is_test.take, kinds.codes)
