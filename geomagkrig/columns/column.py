"""The long column: how one is built from pieces, and what NumPy cannot do to it in chunks."""

import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from itertools import chain, islice, pairwise
from typing import Any

import numpy as np

from geomagkrig._arrays import Ints
from geomagkrig.columns.scratch import ScratchFile, release, touch

#: An array of up to this many numbers stays in memory. A longer one is worked on in such chunks.
CHUNK = 1 << 20
#: Reductions whose result over all chunks is their result over each chunk's result.
_ASSOCIATIVE = (np.add, np.minimum, np.maximum, np.fmin, np.fmax, np.logical_and, np.logical_or)


class Column(np.ndarray):
    """A mapped array whose common operations hold only a chunk in memory.

    Those are ufuncs, whole reductions, indexing, `astype`, `copy`, `np.where`, `np.concatenate`,
    `np.count_nonzero` and `np.flatnonzero`. Any other gives the right answer too, in memory.
    As in NumPy, a slice is a view, and an operation may write over its own inputs.
    """

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *inputs: Any, **options: Any) -> Any:
        if method == "__call__" and ufunc.signature is None and ufunc.nout == 1:
            if not options:
                return _elementwise(ufunc, *inputs)
            (out,) = options.get("out", (None,))
            if len(options) == 1 and np.ndim(out) and _are_bare(out, *inputs):
                inputs = tuple(x if _is_same(x, out) else _apart(x, out) for x in inputs)
                for rows in _batches_of(out.shape, out, *inputs):
                    ufunc(*_rows_of(inputs, rows, out.shape), out=_plain(out)[rows])
                return out
        elif method == "reduce" and ufunc in _ASSOCIATIVE and self._is_whole(options):
            dtype = options.get("dtype")
            parts = [ufunc.reduce(piece, axis=None, dtype=dtype) for piece in self._chunks()]
            return ufunc.reduce(parts, dtype=dtype)
        options = {name: _plain(option) for name, option in options.items()}
        return getattr(ufunc, method)(*_plain(inputs), **options)

    def __array_function__(self, function: Any, types: Any, inputs: Any, options: Any) -> Any:
        if self.ndim == 1 and not options:
            if function is np.count_nonzero and len(inputs) == 1:
                return sum(map(np.count_nonzero, self._chunks()))
            if function is np.flatnonzero:
                return join(np.flatnonzero(_plain(self)[r]) + r.start for r in batches(len(self)))
            if function is np.where and len(inputs) == 3:
                return _elementwise(np.where, *inputs)
            if function is np.concatenate and len(inputs) == 1:
                pieces = list(map(np.asarray, inputs[0]))
                whole, dtype = ColumnBuilder(), np.concatenate([p[:0] for p in pieces]).dtype
                for piece in pieces:
                    whole.extend(np.asarray(piece, dtype))
                return whole.finish()
            if function in (np.min, np.max, np.sum, np.mean, np.std, np.any, np.all, np.ptp):
                return super().__array_function__(function, types, inputs, options)
        return function(*_plain(inputs), **{name: _plain(each) for name, each in options.items()})

    def __getitem__(self, index: Any) -> Any:
        whole = _plain(self)
        if isinstance(index, np.ndarray) and index.ndim == 1:
            if index.dtype != bool and len(index) <= CHUNK // 16:
                # A block's few rows lie beside those of the next, so their pages are kept.
                return _gather(whole, _plain(index))
            if index.dtype != bool:
                return join(_gather(whole, _plain(index)[rows]) for rows in batches(len(index)))
            if len(index) != len(self):
                raise IndexError(f"A mask of {len(index):,} cannot pick from {len(self):,} rows.")
            return join(whole[r][_plain(index)[r]] for r in batches(len(self), batch_size(self)))
        part = whole[_plain(index)]
        if not isinstance(part, np.ndarray) or part.flags.owndata or not part.size:
            return part
        # A short view with a long stride may still reach over the whole file.
        if part.size > CHUNK or (part.ndim == 1 and len(part) * _reach(part) > CHUNK):
            return part.view(Column)
        touch(part.nbytes)
        return part

    def __setitem__(self, index: Any, values: Any) -> None:
        whole = _plain(self)
        is_rows = isinstance(index, np.ndarray) and index.ndim == self.ndim == 1
        if is_rows and index.dtype.kind == "i" and len(index):
            if not -len(self) <= index.min() <= index.max() < len(self):
                raise IndexError(f"An index is out of bounds for {len(self):,} rows.")
            index = _plain(index) % np.intp(len(self))
            values = np.broadcast_to(np.asarray(_apart(values, self), self.dtype), index.shape)
            for group in _by_chunk(index):
                whole[index[group]] = values[group]
        elif is_rows and index.dtype == bool and len(index) == len(self) and np.ndim(values) == 0:
            index, values = _plain(_apart(index, self)), _apart(values, self)
            for rows in _batches_of(self.shape, self):
                whole[rows][index[rows]] = values
        else:
            whole[_plain(index)] = _plain(values)

    def __reduce_ex__(self, protocol: Any) -> Any:
        return _plain(self).__reduce_ex__(protocol)

    def astype(self, dtype: Any, *more: Any, **options: Any) -> Any:
        return _elementwise(lambda piece: piece.astype(dtype, *more, **options), self)

    def copy(self, order: Any = "C") -> Any:
        return _elementwise(np.copy, self)

    def std(self, *more: Any, **options: Any) -> Any:
        if more or self.dtype.kind == "c" or not self._is_whole({"axis": None} | options):
            return _plain(self).std(*more, **options)
        centre = self.mean()
        return np.sqrt(sum(np.square(piece - centre).sum() for piece in self._chunks()) / self.size)

    def _is_whole(self, options: dict[str, Any]) -> bool:
        """Whether a reduction with these options simply makes one number of all."""
        idle = {"out": None, "keepdims": False, "where": True, "ddof": 0}
        return options.get("axis", 0) in ((None, 0) if self.ndim == 1 else (None,)) and all(
            name in ("axis", "dtype") or given is idle.get(name, self)
            for name, given in options.items()
        )

    def _chunks(self) -> Iterator[np.ndarray]:
        return (_plain(self)[rows] for rows in _batches_of(self.shape, self))


class ColumnBuilder:
    """Builds a column of unknown length from pieces of one type."""

    def __init__(self) -> None:
        self._room: np.ndarray = np.empty(0)
        self._file: ScratchFile | None = None
        self._rows = 0

    def __len__(self) -> int:
        return self._rows

    def extend(self, piece: np.ndarray) -> None:
        start, end, most = self._rows, self._rows + len(piece), batch_size(piece)
        if not start:
            self._room = np.empty((0, *piece.shape[1:]), piece.dtype)
        if piece.dtype.hasobject:  # Only numbers can go to a file.
            most = 2 * end
        if end > most:
            self._file = self._file or ScratchFile()
            self._file.write(self._room[:start])
            self._room = self._room[:0].copy()
            for first in range(0, len(piece), most):
                self._file.write(np.asarray(piece[first : first + most], self._room.dtype))
        else:
            if end > len(self._room):
                # The room to spare is never touched, so it takes no memory.
                held, shape = self._room[:start], (min(64 * end, most), *piece.shape[1:])
                self._room = np.empty(shape, held.dtype)
                self._room[:start] = held
            self._room[start:end] = piece
        self._rows = end

    def finish(self) -> np.ndarray:
        if self._file is None:
            return self._room[: self._rows]
        return self._file.mapped(self._room.dtype).reshape(-1, *self._room.shape[1:]).view(Column)


def batch_size(*arrays: np.ndarray) -> int:
    """How many rows of these arrays it is safe to hold in memory at once."""
    return max(CHUNK // max([1, *(math.prod(array.shape[1:]) for array in arrays)]), 1)


def batches(length: int, most: int | None = None) -> Iterator[slice]:
    """Slices of nearly equal size, at least one, that cover so many rows."""
    number = max(-(-length // (most or CHUNK)), 1)
    for k in range(number):
        yield slice(length * k // number, length * (k + 1) // number)
        release()


def join_tables(pieces: Iterable[Iterable[np.ndarray]]) -> list[np.ndarray]:
    """Whole columns, from pieces that each hold the next rows of all of them."""
    rest = map(list, pieces)
    firsts = list(islice(rest, 2))
    if len(firsts) == 1:
        return firsts[0]
    builders = [ColumnBuilder() for _ in firsts[0]]
    for piece in chain((firsts.pop(0) for _ in range(2)), rest):
        for builder, rows in zip(builders, piece, strict=True):
            builder.extend(rows)
    return [builder.finish() for builder in builders]


def join(pieces: Iterable[np.ndarray]) -> np.ndarray:
    """One column, from its pieces."""
    return join_tables([piece] for piece in pieces)[0]


def _plain(item: Any) -> Any:
    if type(item) in (tuple, list):
        return type(item)(map(_plain, item))
    return item.view(np.ndarray) if isinstance(item, Column) else item


def _elementwise(function: Callable[..., np.ndarray], *inputs: Any) -> np.ndarray:
    shape = np.broadcast_shapes(*map(np.shape, inputs))
    if not (shape and _are_bare(*inputs)):
        return function(*_plain(inputs))
    return join(function(*_rows_of(inputs, rows, shape)) for rows in _batches_of(shape, *inputs))


def _are_bare(*inputs: Any) -> bool:
    """False if one has arithmetic of its own, as a masked array or a pandas Series has."""
    return all(type(x) in (Column, np.ndarray, list, tuple) or np.isscalar(x) for x in inputs)


def _is_same(item: Any, array: np.ndarray) -> bool:
    return isinstance(item, np.ndarray) and item.__array_interface__ == array.__array_interface__


def _apart(item: Any, target: np.ndarray) -> Any:
    """The item, or a copy if a later chunk might read there what an earlier wrote to the target."""
    overlaps = isinstance(item, np.ndarray) and np.may_share_memory(item, target)
    return item.copy() if overlaps else item


def _reach(array: np.ndarray) -> int:
    """How many numbers of the underlying memory lie from one row to the next."""
    return abs(array.strides[0]) // array.itemsize if array.ndim == 1 else 1


def _batches_of(shape: tuple[int, ...], *inputs: Any) -> Iterator[slice]:
    reaches = (_reach(each) for each in inputs if isinstance(each, Column))
    return batches(shape[0], max(CHUNK // max(1, math.prod(shape[1:]), *reaches), 1))


def _rows_of(inputs: Iterable[Any], rows: slice, shape: tuple[int, ...]) -> Iterator[Any]:
    for each in map(_plain, inputs):
        yield np.broadcast_to(each, shape)[rows] if np.ndim(each) else each


def _gather(column: np.ndarray, rows: np.ndarray) -> np.ndarray:
    if len(rows) and (span := int(rows.max()) - int(rows.min())) < CHUNK:
        touch(min(span * column[:1].nbytes, 65536 * len(rows)))
        # `take` is the quicker, but would first copy a strided column whole.
        return column.take(rows, axis=0) if column.flags.c_contiguous else column[rows]
    picked = np.empty((len(rows), *column.shape[1:]), column.dtype)
    for group in _by_chunk(rows):
        picked[group] = column[rows[group]]
    return picked


def _by_chunk(rows: np.ndarray) -> Iterator[np.ndarray]:
    """Places in `rows`, grouped by the chunk that each points into."""
    chunk = rows // CHUNK
    order = np.argsort(chunk, kind="stable")
    for group in np.split(order, np.flatnonzero(np.diff(chunk[order])) + 1):
        touch(8 * min(int(np.ptp(rows[group])) if len(group) else 0, 8192 * len(group)))
        yield group


#: The edges of bands are set from this many keys to a band.
_KEYS_PER_BAND = 256


def map_rows(function: Callable[..., np.ndarray], *columns: np.ndarray) -> np.ndarray:
    """The result of a function that treats each row by itself, such as a look-up."""
    return join(function(*(c[rows] for c in columns)) for rows in batches(len(columns[0])))


def from_runs(values: np.ndarray, starts: Ints | Sequence[int], length: int) -> np.ndarray:
    """A column that takes each value from its start until the next."""
    edges = np.append(starts, length)
    return join(np.repeat(values, np.diff(edges.clip(r.start, r.stop))) for r in batches(length))


def in_bands(key: np.ndarray, columns: Sequence[np.ndarray]) -> Iterator[list[np.ndarray]]:
    """The columns, regrouped into batches that each hold a range of the key, from the lowest up.

    Within a band, rows keep their order. Sorting each band then sorts the whole.
    """
    most = batch_size(*columns)
    if len(key) <= most:
        yield list(columns)
        return
    step = max(most // _KEYS_PER_BAND, 1)
    edges = np.unique(np.sort(key[::step].copy())[most // step :: most // step])
    cuts = []

    def regrouped(rows: slice) -> list[np.ndarray]:
        band = edges.searchsorted(key[rows], "right").astype(np.min_scalar_type(len(edges)))
        order = np.argsort(band, kind="stable")
        cuts.append(rows.start + band[order].searchsorted(np.arange(len(edges) + 2)))
        return [column[rows][order] for column in columns]

    grouped = join_tables(map(regrouped, batches(len(key), most)))
    for starts, ends in pairwise(np.transpose(cuts)):
        spans = list(map(slice, starts, ends))
        band = join_tables([column[span] for column in grouped] for span in spans)
        yield [np.asarray(column) for column in band]
