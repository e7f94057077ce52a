import datetime
import io
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pytest
from made_files import old_workbook
from openpyxl.styles import PatternFill
from survey_files import assert_holds, made_table, read

from geomagkrig import GeomagkrigWarning, InputError

pytestmark = pytest.mark.filterwarnings("error::geomagkrig.GeomagkrigWarning")

TABLE = made_table()


def workbook(change=None, **sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for title, table in sheets.items():
        sheet = book.create_sheet(title)
        for row in [list(table), *table.astype(object).to_numpy().tolist()]:
            sheet.append(row)
    if change:
        change(book)
    book.save(data := io.BytesIO())
    return data.getvalue()


def test_a_hidden_sheet_is_read_only_when_it_is_named(tmp_path):
    def hide(book):
        book["draft"].sheet_state = "hidden"

    data = workbook(hide, draft=TABLE[:60].assign(tmi=1.0), final=TABLE)
    assert_holds(read(tmp_path, data), TABLE)
    assert_holds(read(tmp_path, data, sheet="draft"), TABLE[:60].assign(tmi=1.0))


def test_the_sheets_of_each_day_are_joined_and_the_base_is_not(tmp_path):
    days = TABLE.assign(line=TABLE.index % 60 // 30 + 1)
    clock = pd.DataFrame({"time": range(30), "tmi": 50_000.0})
    still = days[:30].assign(easting=469_000.0, northing=7_579_000.0)
    second = days[60:][days.columns[::-1]]
    survey = read(tmp_path, workbook(base=clock, fixed=still, mon=days[:60], tue=second))
    assert_holds(survey, TABLE)
    assert len(survey.line_names) == 4 and len(survey.source.files) == 1
    notes = " ".join(survey.source.notes)
    assert "mon, tue were joined" in notes and "base" in notes and "fixed" in notes


def test_a_sheet_for_each_line(tmp_path):
    sheets = {f"L{line}": rows.drop(columns="line") for line, rows in TABLE.groupby("line")}
    survey = read(tmp_path, workbook(**sheets))
    assert_holds(survey, TABLE)
    assert list(survey.line_names) == list(sheets)


def test_versions_of_one_survey_and_other_surveys_are_left_out(tmp_path):
    gravity = TABLE.rename(columns={"tmi": "bouguer"}).assign(easting=TABLE.easting + 1000)
    data = workbook(raw=TABLE, edited=TABLE[5:].assign(tmi=0.5), gravity=gravity)
    with pytest.warns(GeomagkrigWarning, match="same positions"):
        assert_holds(read(tmp_path, data), TABLE)


@pytest.mark.parametrize("remark", [None, "checked"])
def test_a_cell_far_to_the_right(tmp_path, remark):
    def paint(book):
        book["data"]["XFD3"].fill = PatternFill("solid", "FFFF00")
        book["data"]["XFD3"].value = remark

    assert_holds(read(tmp_path, workbook(paint, data=TABLE)), TABLE)


def test_a_stray_cell_that_would_fill_the_memory(tmp_path):
    with pytest.raises(InputError, match="stray cells"):
        read(tmp_path, workbook(lambda book: book["data"].cell(10**6, 16_000, 1), data=TABLE))


def test_cells_of_dates_and_times(tmp_path):
    true = pd.Series(pd.date_range("2023-06-14 23:59", periods=len(TABLE), freq="s"))
    stamps = pd.Series(list(true.dt.to_pydatetime()), dtype=object)
    apart = {"Date": stamps.map(datetime.datetime.date), "Time": true.dt.time}
    for columns in ({"Time": stamps}, apart):
        survey = read(tmp_path, workbook(data=TABLE.assign(**columns)))
        np.testing.assert_array_equal(survey.time, true)


def test_open_document(tmp_path):
    def cell(content):
        if isinstance(content, str):
            return f'<table:table-cell office:value-type="string" office:string-value="{content}"/>'
        return f'<table:table-cell office:value-type="float" office:value="{content}"/>'

    rows = [list(TABLE), *TABLE.to_numpy().tolist()]
    xml = "".join(f"<table:table-row>{''.join(map(cell, row))}</table:table-row>" for row in rows)
    with zipfile.ZipFile(data := io.BytesIO(), "w") as archive:
        archive.writestr("mimetype", "application/vnd.oasis.opendocument.spreadsheet")
        archive.writestr("META-INF/manifest.xml", "<manifest/>")
        archive.writestr("content.xml", f'<table:table table:name="a">{xml}</table:table>')
    assert_holds(read(tmp_path, data.getvalue()), TABLE)


def test_an_old_workbook_with_a_garbled_address_is_refused_unread(tmp_path):
    assert_holds(read(tmp_path, old_workbook(TABLE)), TABLE)
    with pytest.raises(InputError, match="column 256 and row 65,536"):
        read(tmp_path, old_workbook(TABLE, (65_535, 255)))
