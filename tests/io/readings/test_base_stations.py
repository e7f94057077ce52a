import gzip

import numpy as np
import pandas as pd
import pytest

from geomagkrig import InputError, Survey, read_base, remove_diurnal

pytestmark = pytest.mark.filterwarnings("error::geomagkrig.GeomagkrigWarning")

TIMES = pd.date_range("2018-09-30 23:58:00", periods=8, freq="40s")
FIELD = 48_484 + np.array([0.1, 0.4, 0.2, 0.6, 0.9, 0.5, 0.3, 0.7])
GEM = "/Gem Systems GSM-19W 8078103 v7.0 9 VII 2018 M\n/ID 1 file 01survey.b   30 IX 18\n"
IAGA = (
    " Format                 IAGA-2002                                    |\n"
    " Geodetic Latitude      40.137                                       |\n"
    "DATE       TIME         DOY     BOU{}      BOU{}      BOU{}      BOU{}   |\n"
)


def rows(pattern, **columns):
    """A row for each reading, from its time `t`, its field `f`, and any other columns."""
    return "".join(
        pattern.format(t=t, f=f, **{name: column[i] for name, column in columns.items()}) + "\n"
        for i, (t, f) in enumerate(zip(TIMES, FIELD, strict=True))
    )


def observatory(letters, cells):
    stamp = "{t:%Y-%m-%d %H:%M:%S}.000 {t:%j}     "
    z, minutes = np.sqrt(FIELD**2 - 20_000**2), 60 * np.degrees(np.arccos(20_000 / FIELD))
    return IAGA.format(*letters) + rows(stamp + cells, z=z.round(3), i=minutes)


FILES = {
    "GEM": GEM + "/datum 50000.00\n/time nT sq\n" + rows("{t:%H%M%S}.0 {f:.2f} 99"),
    "GEM, version 6": GEM.replace("/", "") + rows("{t:%H:%M:%S} {f:.2f} 99"),
    "GEM, poor signal": GEM + "235700.0 48490.00 09\n" + rows("{t:%H%M%S}.0  {f:.2f} 99\r"),
    "G-857": "G-857\nrecords\n" + rows("1,2,{t:%m/%d/%y},{t:%H:%M:%S},0,0,{f:.1f},3"),
    "IAGA, F": observatory("XYZF", "1.00 2.00 3.00 {f:.2f}"),
    "IAGA, XYZ": observatory("XYZF", "12000.00 -16000.00 {z} 88888.00"),
    "IAGA, HDZ": observatory("HDZG", "20000.00 480.00 {z} 0.35"),
    "IAGA, F as G": observatory("XYZG", "99999.00 99999.00 99999.00 {f:.2f}"),
    "IAGA, DHI": observatory("DHIG", "480.00 20000.00 {i:.6f} 0.35"),
    "IAGA, no F": observatory("DZIF", "480.00 {z} {i:.6f} 88888.00"),
    "ISO 8601": "time,nT\n" + rows("{t:%Y-%m-%dT%H:%M:%S}Z,{f}"),
    "no header": rows("{t:%Y-%m-%d %H:%M:%S},{f}"),
    "blanks": "Base station 2\n" + rows("{t:%Y-%m-%d %H:%M:%S} {f}"),
    "decimal commas": "Datum;Zeit;Feld\n"
    + rows("{t:%d.%m.%Y};{t:%H:%M:%S};{f}").replace("4.", "4,"),
    "hhmmss": "date,time,base_mag,temp\n" + rows("{t:%d/%m/%Y},{t:%H%M%S},{f},21.5"),
    "with positions": "time,lat,lon,alt,TMI\n" + rows("{t:%Y-%m-%d %H:%M:%S},45.1,7.2,310,{f}"),
    "microteslas": "time,F (uT)\n" + rows("{t:%Y-%m-%d %H:%M:%S},{u:.4f}", u=FIELD / 1000),
    "components": "time,X,Y,Z\n"
    + rows("{t:%Y-%m-%d %H:%M:%S},12000,16000,{z:.3f}", z=np.sqrt(FIELD**2 - 4e8)),
}


def read(tmp_path, text, **options):
    (tmp_path / "base.txt").write_text(text)
    return read_base(tmp_path / "base.txt", **options)


def assert_is_the_record(record, hours=0):
    np.testing.assert_array_equal(record.time, TIMES - pd.Timedelta(hours=hours))
    np.testing.assert_allclose(record.value, FIELD, atol=0.002, rtol=0)


@pytest.mark.parametrize("name", FILES)
def test_formats(tmp_path, name):
    record = read(tmp_path, FILES[name])
    assert_is_the_record(record)
    assert record.dated and record.utc == name.startswith(("IAGA", "ISO"))


def test_a_stated_zone_and_compression(tmp_path):
    text = GEM + "/UTC+01\n" + rows("{t:%H%M%S}.0 {f:.2f} 99")
    (tmp_path / "base.gz").write_bytes(gzip.compress(text.encode()))
    assert_is_the_record(read_base(tmp_path / "base.gz"), hours=1)


@pytest.mark.parametrize("ending", ["xlsx", "parquet"])
def test_binary_tables(tmp_path, ending):
    table, path = pd.DataFrame({"time": TIMES, "nT": FIELD}), tmp_path / f"base.{ending}"
    table.to_excel(path, index=False) if ending == "xlsx" else table.to_parquet(path)
    assert_is_the_record(read_base(path))


@pytest.mark.parametrize(
    "text",
    [
        rows("*  0 {t:%j %H%M%S}   12 {n}", n=np.rint(10 * FIELD).astype(int)),
        rows("   0 {t:%j %H%M%S} 1012?{n}", n=np.rint(10 * FIELD).astype(int)),
        rows("{t:%H:%M:%S}\t{f}"),
        rows("{t:%H%M%S}.0 {f} 99"),
        "/time nT sq\n" + rows("{t:%H%M%S}.0 {f:.2f} 99"),
        "seconds,field\n" + rows("{s},{f}", s=(86_280 + 40 * np.arange(8)) % 86_400),
    ],
    ids=["G-856", "G-856, doubtful", "clock", "hhmmss", "GEM", "seconds"],
)
def test_records_without_a_year_take_the_survey_s(tmp_path, text):
    survey = Survey(np.arange(8), np.zeros(8), FIELD, time=TIMES)
    assert np.ptp(remove_diurnal(survey, read(tmp_path, text, date="2018-09-30")).value) < 1e-6


def test_a_date_nearby_settles_day_and_month(tmp_path):
    text = "date,time,nT\n05/04/2019,10:00:00,40000.1\n05/04/2019,10:01:00,40000.2\n"
    for near, day in (("2019-04-10", "2019-04-05"), ("2019-05-01", "2019-05-04")):
        assert str(read(tmp_path, text, date=near).time[0]).startswith(day)


@pytest.mark.parametrize("element", ["BOUH", "H", "h"])
def test_an_observatory_s_element_can_be_named(tmp_path, element):
    text = observatory("HDZF", "{f:.2f} 2.00 3.00 50000.00")
    assert_is_the_record(read(tmp_path, text, base_column=element))


def test_two_sensors_need_a_choice():
    table = pd.DataFrame({"time": TIMES, "upper": FIELD, "lower": FIELD + 9})
    with pytest.raises(InputError, match=r"base_column.*upper, lower"):
        read_base(table)
    assert_is_the_record(read_base(table, base_column="upper"))


def test_files_of_one_station_join_and_those_of_two_do_not():
    table = pd.DataFrame({"time": TIMES, "nT": FIELD})
    assert_is_the_record(read_base([table[3:], table[:6]]))
    with pytest.raises(InputError, match="one station"):
        read_base([table, table.assign(nT=FIELD + 30)])
    with pytest.raises(InputError, match="was moved"):
        read_base([table[:4], table[4:].assign(nT=FIELD[4:] + 900)])


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("", "empty"),
        ("station,nT\n1,48000.1\n2,48000.4\n", "No column of times"),
        (observatory("XYZF", "99999.00 99999.00 99999.00 99999.00"), "neither F"),
        (observatory("XYZF", "12.00 -3.00 8.00 88888.00"), "baselines"),
        ("time,nT\n10:00:00,48000.1\n", "fewer than two"),
    ],
)
def test_what_is_no_base_record_is_refused(tmp_path, text, cause):
    with pytest.raises(InputError, match=f"base.txt.*{cause}"):
        read(tmp_path, text)


def test_a_real_observatory(shared):
    record = read_base(shared / "formats/iaga2002_wic.sec")
    assert len(record) == 3600 and record.value.mean() == pytest.approx(48_888.322, abs=1e-3)
