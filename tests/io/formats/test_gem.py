"""GEM walking logs, with rows of several lengths, as terminals and spreadsheets leave them."""

import numpy as np
import openpyxl
import pytest
from pyproj import Transformer
from survey_files import write

from geomagkrig import InputError, read_base, read_survey, remove_diurnal

pytestmark = pytest.mark.filterwarnings("error::geomagkrig.GeomagkrigWarning")

LINE, STEP = np.divmod(np.arange(248), 31)
EAST, NORTH = 350_000 + 100.0 * LINE, 7_100_000 + 20.0 * np.where(LINE % 2, 30 - STEP, STEP)
FIELD = (48_000 + 40 * np.sin(EAST / 300) * np.cos(NORTH / 250)).round(2)
SECONDS = 36_000 + 15 * np.arange(248)
BANNER = "/Gem Systems GSM-19WV 1234567 v7.0 9 VII 2018 M\n/ID 1 file 01plot  .wmv 09 III22\n"
HEADER = (
    "/lat lon elevation nT sq cor-nT sat position-type time picket-x picket-y slope "
    "n*[kHz ip op h1 h2 pT]\n"
)
VLF = " 0000100.00  0000020.00 0012N 024.0 +010.2 -003.1 045 012 005.32"


def clock(seconds):
    return f"{seconds // 3600:02}{seconds // 60 % 60:02}{seconds % 60:02}.0"


def log(first_record=0, unfixed=(), failed=()):
    places = Transformer.from_crs(32735, 4326).transform(EAST, NORTH)
    lines = []
    for i, (lat, lon) in enumerate(zip(*places, strict=True)):
        if STEP[i] == 0 and LINE[i] >= first_record:
            lines.append(f"/line  {LINE[i]:06}")
        reading = "00000.00 00" if i in failed else f"{FIELD[i]:08.2f} 99"
        row = f" {lat:012.7f}  {lon:011.7f}  001450  {reading}  000000.00 09 S {clock(SECONDS[i])}"
        if i in unfixed:
            row = f" 000.0000000  000.0000000  000000  {reading}  000000.00 00   000000.0"
        lines.append(row + (VLF if STEP[i] == 0 or i % 50 == 7 else " * * "))
    return HEADER + "\n".join(lines) + "\n"


def through_a_spreadsheet(text):
    def cell(word):
        return f"{float(word):.10g}" if word.lstrip("+-").replace(".", "", 1).isdigit() else word

    rows = [[""] * line.startswith(" ") + [*map(cell, line.split())] for line in text.splitlines()]
    return "".join(",".join(row + [""] * (19 - len(row))) + "\r\n" for row in rows)


def assert_is_the_walk(survey, rows=slice(None)):
    np.testing.assert_array_equal(survey.value, FIELD[rows])
    np.testing.assert_allclose(survey.easting, EAST[rows], rtol=0, atol=0.02)
    np.testing.assert_allclose(survey.northing, NORTH[rows], rtol=0, atol=0.02)
    np.testing.assert_array_equal(survey.geometry.line, LINE[rows])
    start = np.datetime64("2022-03-09")
    np.testing.assert_array_equal(survey.time, start + SECONDS[rows].astype("timedelta64[s]"))
    assert set(survey.height) == {1450} and survey.crs.to_epsg() == 32735


@pytest.mark.parametrize("saved", [str, through_a_spreadsheet])
@pytest.mark.parametrize("above", ["", "\n\n=~=~= Terminal log 2022.03.09 18:01:02 =~=\n", BANNER])
def test_short_and_long_rows_are_readings(tmp_path, above, saved):
    survey = read_survey(write(tmp_path, saved(above + log())), date="2022-03-09")
    assert_is_the_walk(survey)
    assert survey.source.dropped == {}


@pytest.mark.parametrize("saved", [str, through_a_spreadsheet])
def test_each_bad_row_is_counted_by_its_reason(tmp_path, saved):
    unfixed, failed = [0, 1, *range(40, 55), 247], [100, 101]
    text = (
        log(unfixed=unfixed, failed=failed) + " 000.0000000  000.0000000  071234  3 81 9912.50 77\n"
    )
    survey = read_survey(write(tmp_path, saved(text)), date="2022-03-09")
    assert_is_the_walk(survey, np.delete(np.arange(248), unfixed + failed))
    dropped = survey.source.dropped
    assert dropped["failed reading"] == 2 and sum(dropped.values()) == 21
    assert dropped["no position"] >= 18


def test_a_log_pasted_into_a_workbook(tmp_path):
    book = openpyxl.Workbook()
    for row in through_a_spreadsheet(log()).splitlines():
        book.active.append(row.split(","))
    book.save(tmp_path / "log.xlsx")
    assert_is_the_walk(read_survey(tmp_path / "log.xlsx", date="2022-03-09"))
    one_cell_a_row = log().replace("\n", ",,\n")
    assert_is_the_walk(read_survey(write(tmp_path, one_cell_a_row), date="2022-03-09"))


def test_a_height_of_zero_among_true_ones_is_not_used(tmp_path):
    survey = read_survey(write(tmp_path, log().replace(" 001450 ", " 000000 ", 6)))
    assert len(survey) == 248 and np.nanmin(survey.height) == 1450


def test_a_row_that_lost_a_cell_is_malformed(tmp_path):
    text = log().replace(f"001450  {FIELD[9]:08.2f}", f"{FIELD[9]:08.2f}", 1)
    assert read_survey(write(tmp_path, text)).source.dropped == {"malformed row": 1}


def test_a_dump_may_open_with_a_long_base_recording(tmp_path):
    base = "".join(f"{clock(30_000 + 4 * i)}  47900.00 99\n" for i in range(1500))
    survey = read_survey(write(tmp_path, f"{BANNER}/time nT sq\n{base}{BANNER}{log()}"))
    assert_is_the_walk(survey)
    assert survey.source.dropped == {"base recording": 1500}


@pytest.mark.parametrize("first_record", [1, 5, 8])
def test_lines_are_found_before_the_first_record(tmp_path, first_record):
    assert_is_the_walk(read_survey(write(tmp_path, log(first_record)), date="2022-03-09"))


def test_a_base_file_with_no_banner(tmp_path):
    seconds = np.arange(35_000, 41_000, 4)
    base = (47_900 + 20 * np.sin(seconds / 3000)).round(2)
    rows = "".join(f"{clock(s)}  {b:.2f} 99\n" for s, b in zip(seconds, base, strict=True))
    record = read_base(write(tmp_path, f"/time nT sq\n{rows}", "base.txt"))
    survey = read_survey(write(tmp_path, log()), date="2022-03-09")
    survey = remove_diurnal(
        survey.with_values(FIELD + np.interp(SECONDS, seconds, base) - 47_900), record
    )
    assert np.ptp(survey.columns["diurnal"] - np.interp(SECONDS, seconds, base)) < 0.05


def test_records_hold_from_one_block_of_text_to_the_next(tmp_path, monkeypatch):
    monkeypatch.setattr("geomagkrig.io.text.streams.BLOCK_BYTES", 3000)
    assert_is_the_walk(read_survey(write(tmp_path, BANNER + log().rstrip())))


def test_rearranged_columns_are_refused(tmp_path):
    rows = (row.split(",")[::-1] for row in through_a_spreadsheet(log()).splitlines())
    with pytest.raises(InputError, match="rearranged"):
        read_survey(write(tmp_path, "".join(",".join(row) + "\n" for row in rows)))
