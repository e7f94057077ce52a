"""A mangled or truncated file gives a survey or an InputError, and never a traceback."""

import re
import struct
import tracemalloc
from functools import partial

import instrument_logs as logs
import made_files as made
import numpy as np
import pyarrow as pa
import pytest
from survey_files import write

from geomagkrig import InputError, read_base, read_survey
from geomagkrig.io.formats.geometry import coordinates

TABLE = made.TABLE
STAMPS = [f"2023-06-14T23:{i // 60:02}:{i % 60:02}.5+09:30" for i in range(len(TABLE))]
SHORT = {"legs": 1, "length": 11}
SIDECARS = {
    "survey.dfn": made.DFN,
    "survey.prj": f"PROJGDA94 / MGA zone 54{made.PROJECTION}\nTRNSGDA94 to WGS 84  0 0 0 0 0 0 0",
}
GEM_HEADER = "/lat lon nT sq position-type time picket-x slope n*[kHz pT]\n"
GEM_ROWS = "/line 1\n 45.1 7.1 48000.1 99 S 100000.0 1 0N 24 5\n 45.2 7.2 48000.2 99 S 100001.0 *\n"
OWN = "# geomagkrig survey format 1\n# CRS: EPSG:32754\n# Height: altitude\n"
FILES = {
    "geosoft": made.geosoft,
    "gdf2": lambda: made.gdf2(""),
    "magarrow": made.magarrow,
    "raw magarrow": lambda: logs.magarrow(fix_rate=10, **SHORT).to_csv(index=False),
    "magdrone": made.magdrone,
    "gem": made.gem,
    "g858": lambda: made.G858,
    "g858 with GPS": lambda: logs.g858(legs=1),
    "ubc": lambda: "6 5 5e4\n6 5\n120\n" + TABLE.iloc[:, 1:].to_string(header=False, index=False),
    "stamps": lambda: "# WGS84 UTM 54S\n" + TABLE.assign(time=STAMPS).to_csv(index=False),
    "hhmmss": lambda: TABLE.assign(date="14/06/23", time=235_900 + TABLE.index % 60).to_csv(),
    "xlsx": lambda: made.workbook(a=TABLE[:60], b=TABLE[60:]),
    "xls": lambda: made.old_workbook(TABLE.select_dtypes("number")),
    "parquet": TABLE.to_parquet,
    "gem walk": lambda: "/ID 1 file 01a .wmv 09 III22\n" + GEM_HEADER + GEM_ROWS * 20,
    "gem base": lambda: (
        "/time nT sq\n" + "".join(f"1000{i:02}.0 48000.{i} 99\n" for i in range(60))
    ),
    "sensors": lambda: TABLE.assign(mag1=TABLE.tmi, mag2=-TABLE.tmi).to_csv(),
    "gradient": lambda: FILES["sensors"](),
    "labels": lambda: TABLE.assign(line="#" + TABLE.line.astype(str)).to_csv(sep=" ", index=False),
    "own": lambda: (
        OWN
        + TABLE.rename(columns={"tmi": "value"}).assign(recording=2, sensor=1).to_csv(index=False)
    ),
}
READERS = {
    "gem base": read_base,
    "sensors": partial(read_survey, sensors="mag1:-1:0,mag2:1:1"),
    "gradient": partial(read_survey, sensors="mag1:-1:0,mag2:1:0", gradient=True),
}
ODD_WORDS = [b"", b"0", b"-1", b"1e308", b"nan", b"9" * 25, b"99:99:99", b"\n", b'"', b"\xff", b"."]


def mangled(data, rng):
    """The bytes with a few bytes changed, words replaced or lines shuffled; and perhaps cut."""
    data = data.encode() if isinstance(data, str) else data
    count, way = rng.integers(1, 12), rng.integers(3)
    if way == 0:
        codes = np.frombuffer(data, np.uint8).copy()
        codes[rng.integers(len(data), size=count)] = rng.integers(256, size=count)
        data = codes.tobytes()
    elif way == 1:
        words = re.split(rb"([\s,;])", data)
        # Squaring favours the start, where the header is.
        for place in (rng.random(count) ** 2 * len(words)).astype(int):
            words[place] = ODD_WORDS[rng.integers(len(ODD_WORDS))]
        data = b"".join(words)
    else:
        lines = data.split(b"\n")
        for place, other in (rng.random((count, 2)) ** 2 * len(lines)).astype(int):
            lines[place] = lines[other]
        data = b"\n".join(lines)
    return data[: rng.integers(len(data) + 1) if rng.random() < 0.3 else None]


@pytest.mark.filterwarnings("ignore::geomagkrig.GeomagkrigWarning", "error::RuntimeWarning")
@pytest.mark.parametrize("name", FILES)
def test_damage_gives_a_clear_error_or_sound_samples(tmp_path, name):
    data, rng = FILES[name](), np.random.default_rng(0)
    for trial in range(12):
        for sidecar, text in SIDECARS.items() if name == "gdf2" else ():
            write(tmp_path, mangled(text, rng) if trial % 4 == 0 else text, sidecar)
        path = write(tmp_path, mangled(data, rng), "survey.dat")
        assert_is_read_or_refused(READERS.get(name, read_survey), path)


def assert_is_read_or_refused(read, path):
    try:
        found = read(path)
    except InputError as error:
        assert str(error).endswith((".", "?"))
    else:
        assert np.abs(found.value).max() < 1e15
        assert read is read_base or min(found.source.dropped.values(), default=1) > 0


@pytest.mark.filterwarnings("ignore::geomagkrig.GeomagkrigWarning", "error::RuntimeWarning")
def test_any_bytes_after_any_opening_take_little_memory(tmp_path):
    """Only Python's and NumPy's memory is traced, so this covers the parsers that are ours."""
    rng = np.random.default_rng(0)
    words = [*ODD_WORDS, b" ", b",", b";", b"1", b"48000.5", b"/line 1\n", b"#", b"65535", b"x"]
    openings = [b"", b"\x1f\x8b", b"PAR1", b"PK\3\4", b"x,y,mag\n", b"1 2 3\n1 2\n9e9\n"]
    openings += [FILES["xls"]()[:1700], GEM_HEADER.encode(), OWN.encode(), made.G858.encode()]
    read_survey(write(tmp_path, FILES["xls"]()))  # so that imports are not traced
    tracemalloc.start()
    try:
        for opening in openings:
            for rest in (
                rng.bytes(300),
                b"".join(words[i] for i in rng.integers(len(words), size=300)),
            ):
                assert_is_read_or_refused(read_survey, write(tmp_path, opening + rest))
        assert tracemalloc.get_traced_memory()[1] < 2**25
    finally:
        tracemalloc.stop()


def test_damaged_geometries_give_a_point_or_none():
    rng, point = np.random.default_rng(0), struct.pack("<BI3d", 1, 1001, 1, 2, 3)
    shapes = [
        point,
        struct.pack("<BII", 1, 4, 1) + point,
        struct.pack(">B3I", 0, 3, 1, 4) + bytes(64),
    ]
    nested = struct.pack("<BII", 1, 7, 2**32 - 1) * 5000
    found = coordinates(pa.array([*shapes, nested, *(mangled(s, rng) for s in shapes * 100)]))
    np.testing.assert_array_equal(found[0, :4], [1, 1, np.nan, np.nan])
