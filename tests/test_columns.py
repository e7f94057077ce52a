"""Each operation on a long column against NumPy's own result on the whole."""

import os
import pickle
import tempfile
import tracemalloc

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from geomagkrig import columns
from geomagkrig._arrays import run_starts
from geomagkrig.columns.column import Column
from geomagkrig.columns.scratch import release

OPERATIONS = {
    "arithmetic": lambda x: np.sqrt(2 * x + x[::-1]) - 1,
    "mask": lambda x: x[x > 20],
    "empty mask": lambda x: x[x < 0],
    "indices": lambda x: x[np.random.default_rng(0).integers(-len(x), len(x), 300)],
    "no indices": lambda x: x[np.zeros(0, int)],
    "slice": lambda x: x[3::2],
    "long stride": lambda x: x[::250],
    "where": lambda x: np.where(x > 20, x, np.nan),
    "flatnonzero": lambda x: np.flatnonzero(x > 40),
    "concatenate": lambda x: np.concatenate([[1], x, x]),
    "astype": lambda x: x.astype(np.int32),
    "limits": lambda x: [x.min(), np.max(x), np.ptp(x)],
    "moments": lambda x: [x.sum(), x.mean(), np.std(x)],
    "counts": lambda x: [np.count_nonzero(x > 20), (x > 20).sum(), (x > 48).any(), (x > 0).all()],
}
IN_MEMORY = {
    "median": np.median,
    "cumsum": np.cumsum,
    "outer": lambda x: x[:, None] * [1, 2],
    "concatenate one": lambda x: np.shares_memory(np.concatenate([x]), x),
    "masked": lambda x: np.add(x, np.ma.masked_less(np.array(x), 20)).filled(-1),
    "objects": lambda x: np.array(x.astype(object).tolist()),
    "narrow sum": lambda x: np.add.reduce(x.astype(int), dtype=np.int8),
    "std of some": lambda x: x.std(where=x >= x.mean()),
    "std down a table": lambda x: (x[:, None] * [1, 2]).std(axis=0),
    "std of complex": lambda x: (x * 1j + x[::-1]).std(),
    "pickle": lambda x: pickle.loads(pickle.dumps(x)),
}


@pytest.fixture(params=[(1, 1), (2, 99), (3, 100), (4, 101), (5, 1234)])
def column(request, set_chunk):
    """Runs of whole numbers, around and far beyond the length of a chunk."""
    set_chunk(100)
    seed, length = request.param
    rng = np.random.default_rng(seed)
    values = np.repeat(rng.integers(0, 50, length), rng.integers(1, 5, length))[:length]
    return columns.join(np.array_split(values.astype(float), 7))


def test_only_a_long_column_is_mapped_and_it_keeps_what_is_written_to_it(column):
    assert isinstance(column, Column) == (len(column) > 100)
    expected = np.array(column)
    for each in column, expected:
        each += 1
        each[each > 30] = -1
        each[np.array([0, -1])] = 7, 7
    release()
    assert_array_equal(column, expected)


def test_a_column_acts_as_a_plain_array(column):
    for name, operation in (OPERATIONS | IN_MEMORY).items():
        assert_allclose(operation(column), operation(np.array(column)), rtol=1e-13, err_msg=name)
    with pytest.raises(IndexError):
        column[np.ones(len(column) + 1, bool)]


WRITES = [
    lambda a, b, rows: np.subtract(a, b, out=a),
    lambda a, b, rows: np.add(b, b[::-1], out=a),
    lambda a, b, rows: np.subtract(a, b[:1], out=a),
    lambda a, b, rows: np.add(a, b[0, ...], out=a),
    lambda a, b, rows: np.add(a, b, out=a, where=b % 2 == 0),
    lambda a, b, rows: np.add.at(a, rows, 1),
    lambda a, b, rows: np.cumsum(b % 3, out=a),
    lambda a, b, rows: a.__setitem__(rows, b),
    lambda a, b, rows: a.__setitem__(b % len(a), rows),
    lambda a, b, rows: a.__setitem__(b % 2 == 0, b[0, ...]),
    lambda a, b, rows: a.sort(),
]


@pytest.mark.parametrize("seed", range(3))
def test_writing_through_any_views_of_one_column_gives_what_numpy_gives(seed, set_chunk):
    set_chunk(40)
    rng = np.random.default_rng(seed)

    def some_slice(length):
        step = rng.choice([s for s in (1, 2, 3, 50) if s * length <= 300])
        start = rng.integers(300 - step * (length - 1))
        return slice(start, start + step * (length - 1) + 1, step), rng.choice([1, -1])

    for write in 8 * WRITES:
        expected = rng.integers(0, 1000, 300)
        column = columns.join(np.array_split(expected, 9))
        length = rng.choice([5, 30, 100, 299, 300])
        slices, rows = [some_slice(length) for _ in "ab"], rng.integers(-length, length, length)
        write(*(column[part][::way] for part, way in slices), rows)
        target, source = (expected[part][::way] for part, way in slices)
        write(target, source.copy(), rows)
        assert_array_equal(column, expected)


def test_a_mask_may_be_written_through_itself_and_a_wrong_index_writes_nothing(set_chunk):
    set_chunk(10)
    mask = columns.map_rows(np.ones_like, np.zeros(50, bool))
    with pytest.raises(IndexError):
        mask[np.array([0, 50])] = False
    assert mask.all()
    mask[mask[::-1]] = False
    assert not mask.any()


@pytest.mark.parametrize("name", OPERATIONS)
def test_a_long_column_is_never_whole_in_memory(name, set_chunk):
    set_chunk(5000)
    column = columns.join(np.array_split(np.arange(400_000.0) % 50, 200))
    tracemalloc.start()
    OPERATIONS[name](column)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < len(column)  # Not even a mask of it.


def test_a_column_is_rebuilt_from_its_runs(column):
    starts = run_starts(column)
    assert_array_equal(starts, np.flatnonzero(np.diff(column, prepend=-1)))
    assert_array_equal(columns.from_runs(column[starts], starts, len(column)), column)


def test_sorting_each_band_sorts_the_whole(column):
    table = np.column_stack([np.arange(len(column)), column])
    bands = list(columns.in_bands(column, [column, table]))
    assert len(bands) >= len(column) // 100
    joined = np.concatenate([rows[np.argsort(key, kind="stable")] for key, rows in bands])
    assert_array_equal(joined, table[np.argsort(column, kind="stable")])


def test_scratch_files_have_no_name(set_chunk, tmp_path, monkeypatch):
    set_chunk(10)
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    assert isinstance(columns.map_rows(np.sqrt, np.arange(50.0)), Column)
    assert not list(tmp_path.iterdir())


@pytest.mark.skipif(not os.access("/dev/full", os.W_OK), reason="no device that is always full")
def test_a_full_disk_names_the_remedy(set_chunk, monkeypatch):
    set_chunk(10)
    with open("/dev/full", "wb", buffering=0) as full:  # noqa: PTH123
        monkeypatch.setattr(tempfile, "TemporaryFile", lambda **options: full)
        with pytest.raises(OSError, match=r"No space left.*TMPDIR"):
            columns.ColumnBuilder().extend(np.arange(50.0))
