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
    """

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *inputs: Any, **options: Any) -> Any:
        whole_axes = (None, 0) if self.ndim == 1 else (None,)
        plain_options = {
            name: _plain(option) for name, option in options.items() if option is not True
        }
        if method == "__call__" and ufunc.signature is None and ufunc.nout == 1:
            (out,) = options.get("out", (None,))
            if not options:
                return _elementwise(ufunc, *inputs)
            if len(options) == 1 and np.shape(out) == self.shape:
                for rows in batches(len(self), batch_size(self)):
                    ufunc(*_rows_of(inputs, rows, self.shape), out=_plain(out)[rows])
                return out
        elif (
            method == "reduce"
            and ufunc in _ASSOCIATIVE
            and options.get("axis", 0) in whole_axes
            and not options.get("keepdims")
            and set(plain_options) <= {"axis", "dtype", "keepdims"}
        ):
            return ufunc.reduce([ufunc.reduce(piece, **plain_options) for piece in self._chunks()])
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
                dtype = np.result_type(*map(np.asarray, inputs[0]))
                return join(np.asarray(piece, dtype) for piece in inputs[0])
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
        if part.size > CHUNK:
            return part.view(Column)
        # A short view with a long stride would touch the whole file at once.
        stride = abs(part.strides[-1]) // part.itemsize
        if part.ndim == 1 and stride * len(part) > CHUNK:
            return join(part[rows].copy() for rows in batches(len(part), max(CHUNK // stride, 1)))
        touch(part.nbytes)
        return part

    def __setitem__(self, index: Any, values: Any) -> None:
        whole = _plain(self)
        is_rows = isinstance(index, np.ndarray) and index.ndim == self.ndim == 1
        if is_rows and index.dtype != bool:
            values = np.broadcast_to(values, index.shape)
            for group in _by_chunk(_plain(index)):
                whole[index[group]] = values[group]
        elif is_rows and len(index) == len(self) and np.ndim(values) == 0:
            for rows in batches(len(self)):
                whole[rows][_plain(index)[rows]] = values
        else:
            whole[_plain(index)] = _plain(values)

    def __reduce_ex__(self, protocol: Any) -> Any:
        return _plain(self).__reduce_ex__(protocol)

    def astype(self, dtype: Any, *more: Any, **options: Any) -> Any:
        return _elementwise(lambda piece: piece.astype(dtype, *more, **options), self)

    def copy(self, order: Any = "C") -> Any:
        return _elementwise(np.copy, self)

    def std(self, *more: Any, **options: Any) -> Any:
        if more or any(options.values()):
            return _plain(self).std(*more, **options)
        centre = self.mean()
        return np.sqrt(sum(np.square(piece - centre).sum() for piece in self._chunks()) / self.size)

    def _chunks(self) -> Iterator[np.ndarray]:
        return (_plain(self)[rows] for rows in batches(len(self), batch_size(self)))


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
    if not shape:
        return function(*_plain(inputs))
    most = max(CHUNK // max(math.prod(shape[1:]), 1), 1)
    return join(function(*_rows_of(inputs, rows, shape)) for rows in batches(shape[0], most))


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
    edges = np.unique(np.sort(key[::step])[most // step :: most // step])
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
