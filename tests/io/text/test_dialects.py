"""However a table is saved or typed, it reads back the same."""

import bz2
import gzip
import io
import lzma
import sys
import zipfile

import numpy as np
import pyarrow as pa
import pytest
from survey_files import assert_holds, made_table, read

from geomagkrig import GeomagkrigWarning, InputError, read_survey
from geomagkrig.io.text import streams
from geomagkrig.io.text.numbers import parse_coordinate, parse_number

TABLE = made_table()
CLEAN = TABLE.to_csv(index=False)
HEADER, *ROWS = CLEAN.splitlines()


def zipped(data):
    archive = io.BytesIO()
    with zipfile.ZipFile(archive, "w", zipfile.ZIP_DEFLATED) as file:
        file.writestr("folder/survey.csv", data)
        file.writestr("__MACOSX/._survey.csv", "")
    return archive.getvalue()


PACKERS = [bytes, gzip.compress, bz2.compress, lzma.compress, zipped]
PACKERS.append(lambda data: pa.compress(data, "zstd", asbytes=True))


def in_random_dialect(table, rng):
    def pick(*choices):
        return choices[rng.integers(len(choices))]

    separator = pick(",", ", ", ";", "; ", "\t", "|", " ", "   ")
    has_blanks = separator.strip(" ") == ""
    mark = pick(".", ",")
    thousands = pick("", "", ",.".replace(mark, ""), "'", "" if has_blanks else "\xa0")
    quote_all, trailing = pick(True, False, False), pick("", "", separator)
    style, minus = pick("{:,}", "{:,.3f}", "{:.12e}"), pick("-", "-", "−")

    def spell(number):
        marks = {ord(","): thousands, ord("."): mark}
        return style.format(number).translate(marks).replace("-", minus, int(number < 0))

    def row(cells):
        def must_quote(cell):
            return quote_all or "\n" in cell or (separator.strip(" ") or " ") in cell

        return separator.join(f'"{c}"' if must_quote(c) else c for c in cells) + trailing

    cells = table.drop(columns="line").map(spell).assign(line=table.line.astype(str))
    cells["remark"] = [pick("ok", "Zaun", "café", "a, b; c", "two\nlines") for _ in table.index]
    cells = cells[rng.permutation(cells.columns)]
    units = {"easting": "m", "northing": "m", "height": "m", "tmi": "nT"}
    case = pick(str.lower, str.upper, str.title)
    naming = pick("{}", "{} ({})", "{}_{}", "{}[{}]")
    lines = [row(naming.format(case(n), units[n]) if n in units else case(n) for n in cells)]
    if pick(True, False, False):
        lines.append(row(units.get(name, "-") for name in cells))
    lines[:0] = pick(
        [], ["Mount Example, 2024", ""], ["# x y in metres, tmi"], [row(["Job", "7", "12"])]
    )
    for values in cells.to_numpy():
        lines += [row(values), *([pick("", "  ", "# a note, 1, 2")] if rng.random() < 0.03 else [])]
    text = pick("\n", "\r\n", "\r").join(lines + pick([], [""], ["", "", ""]))
    encoding = pick("utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252")
    return pick(*PACKERS)(
        text.encode("utf-8" if "−" in text and encoding == "cp1252" else encoding)
    )


@pytest.mark.parametrize("seed", range(60))
def test_any_dialect_reads_back_the_same(tmp_path, monkeypatch, seed):
    monkeypatch.setattr(streams, "BLOCK_BYTES", 3000 if seed % 2 else 2**20)
    table = made_table(seed=seed)
    survey = read(tmp_path, in_random_dialect(table, np.random.default_rng(seed)))
    assert_holds(survey, table)
    np.testing.assert_array_equal(survey.height, table.height)
    assert list(survey.line) == list(table.line.astype(str))


@pytest.mark.filterwarnings("ignore::geomagkrig.GeomagkrigWarning")
@pytest.mark.parametrize("seed", range(36))
def test_cut_or_garbled_bytes_give_an_error_or_a_count(tmp_path, seed):
    rng = np.random.default_rng(seed)
    data = bytearray(PACKERS[seed % 6 if seed % 4 == 1 else 0](CLEAN.encode()))
    if seed % 3:
        for place in rng.integers(len(HEADER) + 1, len(data), 4):
            data[place] = rng.choice(list(b'\0\xff\x80",;x\t '))
    else:
        del data[rng.integers(len(HEADER) + 1, len(data)) :]
    is_text = data.startswith(HEADER.encode())
    try:
        survey = read(tmp_path, bytes(data))
    except InputError as error:
        assert "damaged" in str(error) or "no rows" in str(error) if not is_text else len(data) < 99
        return
    rows = len(data.splitlines()) - 1 if is_text else len(TABLE)
    assert len(survey) + sum(survey.source.dropped.values()) == rows
    assert np.isin(survey.value, TABLE.tmi).sum() >= rows - 8
    if not seed % 3:
        np.testing.assert_allclose(survey.value, TABLE.tmi[: len(survey)], atol=0.1)


@pytest.mark.parametrize(
    ("cell", "mark", "number"),
    [
        ("1,234", ",", 1.234),
        ("1,234", ".", 1234),
        ("1.234", ",", 1234),
        ("0,123", ".", 0.123),
        ("7.580.000,5", ".", 7580000.5),
        ("1 234,5", ",", 1234.5),
        ("(12.5)", ".", -12.5),
        ("12.5-", ".", -12.5),
        ("１２", ".", 12),
        ("-024.485", ".", -24.485),
        ("0.5D+02", ".", 50),
        ("48123.5 nT", ".", 48123.5),
        *[(cell, ".", np.nan) for cell in ("", "*", ".", "-", "1.2.3", "1_000", "ca 12", "12 5")],
    ],
)
def test_spellings_of_numbers(cell, mark, number):
    np.testing.assert_equal(parse_number(cell, mark), number)


@pytest.mark.parametrize(
    "cell", ["24.51S", "S 24.51", "24°30'36\"S", "-24:30:36", "-24.30.36.00", "24° 30,6′ S"]
)
def test_spellings_of_angles(cell):
    assert parse_coordinate(cell, ".") == pytest.approx(-24.51)


def test_a_comma_that_could_be_either_mark_is_refused_until_named(tmp_path):
    text = "x;y;mag\n0;0;48,123\n5;0;48,125\n0;5;48,300\n"
    with pytest.raises(InputError, match=r"'48,123'.*decimal="):
        read(tmp_path, text)
    assert read(tmp_path, text, decimal=",").value[0] == 48.123
    assert read(tmp_path, text, decimal=".").value[0] == 48123
    assert read(tmp_path, text.replace("5;0", "5,5;0")).value[0] == 48.123
    with pytest.warns(GeomagkrigWarning, match="48.123 was taken"):
        read(tmp_path, text.replace(",", "."))


def test_unquoted_decimal_commas_between_commas_are_refused(tmp_path):
    with pytest.raises(InputError, match="x="):
        read(tmp_path, CLEAN.replace(".", ","))


@pytest.mark.parametrize("separator", [",", " "])
def test_ragged_rows(tmp_path, separator):
    rows = [row.replace(",", separator) for row in [HEADER, *ROWS]]
    rows[3] += f"{separator}fence"
    rows[4] = rows[4].replace(".", separator, 1)
    rows[5] = rows[5].rpartition(separator)[0]
    survey = read(tmp_path, "\n".join(rows))
    dropped = {"malformed row": 2} if separator == " " else {"malformed row": 1, "no value": 1}
    assert_holds(survey, TABLE.drop([3, 4]), dropped)


@pytest.mark.parametrize(
    "line", ["#" + ROWS[0], "Total,1,2,3,4", ",,,,", HEADER, "```", "> next", "/" + ROWS[0]]
)
def test_lines_that_are_not_readings_are_passed_over(tmp_path, line):
    text = "\n".join([HEADER, *ROWS[:60], line, *ROWS[60:], ""])
    assert_holds(read(tmp_path, text, line="height"), TABLE)
    assert_holds(read(tmp_path, text), TABLE)


def test_stray_quotes_swallow_no_rows(tmp_path):
    rows = [row + (',"' if i in (3, 9, 50) else ",ok") for i, row in enumerate(ROWS)]
    assert_holds(read(tmp_path, "\n".join([HEADER + ",remark", *rows, ""])), TABLE)


def test_joined_files_must_agree_on_their_columns(tmp_path):
    with pytest.raises(InputError, match="another order"):
        read(tmp_path, CLEAN + TABLE.iloc[:, ::-1].to_csv(index=False))


@pytest.mark.parametrize(
    "header",
    [
        "Line No  X (m)  Y (m)  GPS height  Total field [nT]",
        "Line No X (m) Y (m) Alt TMI",
        "# line x y z mag",
        "line,x,y,z,mag",
        "line\t\tx\ty\tz\tmag",
        "line x y z mag comment",
    ],
)
def test_headers_above_aligned_columns(tmp_path, header):
    rows = [row.replace(",", " \t"[i % 2] * (1 + i % 3)) for i, row in enumerate(ROWS)]
    assert_holds(read(tmp_path, "\n".join([header, *rows])), TABLE)


def test_header_with_more_words_than_columns_is_not_matched_up_wrongly(tmp_path):
    text = TABLE.to_csv(index=False, header=False, sep=" ")
    with pytest.raises(InputError, match="value="):
        read(tmp_path, "Flown line x y mag alt\n" + text)


@pytest.mark.parametrize("label", ["", False], ids=["pandas", "R"])
def test_row_numbers_without_a_name(tmp_path, label):
    assert_holds(read(tmp_path, TABLE.to_csv(index_label=label)), TABLE)


def test_standard_input(monkeypatch):
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(gzip.compress(CLEAN.encode()))))
    survey = read_survey("-", crs="local")
    assert_holds(survey, TABLE)
    assert survey.source.files == ("standard input",)


def test_code_pages(tmp_path):
    data = CLEAN.replace("1010,", "Ост,").encode("cp1251")
    assert read(tmp_path, data, encoding="cp1251").line[0] == "Ост"
    assert "encoding=" in read(tmp_path, data).source.notes[0]
    with pytest.raises(InputError, match="encoding="):
        read(tmp_path, data, encoding="base64")


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "empty"),
        (HEADER, "no rows"),
        ("Dear colleague,\nthe data will follow.\n", "No table"),
        (bytes(range(256)) * 9, "not text"),
        (HEADER + "\n" + "1," * 20_000, "20,001 columns"),
        (HEADER + "\n" + "1" * 5_000_000, "row is longer"),
        (gzip.compress(CLEAN.encode())[:-30], "cut short"),
    ],
    ids=lambda item: item if len(item) < 16 and isinstance(item, str) else "",
)
def test_unusable_files_are_named_with_the_cause(tmp_path, content, message):
    with pytest.raises(InputError, match=f"survey.csv: .*{message}"):
        read(tmp_path, content)


def test_a_file_that_swells_without_end_is_refused(tmp_path, monkeypatch):
    monkeypatch.setattr(streams, "ALWAYS_ALLOWED_BYTES", 2**20)
    with pytest.raises(InputError, match="unpacks to more"):
        read(tmp_path, gzip.compress(CLEAN.encode() + b"\n" * 2**23))


def test_missing_file_and_folder(tmp_path):
    with pytest.raises(InputError, match="No such file"):
        read_survey(tmp_path / "none.csv")
    with pytest.raises(InputError, match="folder"):
        read_survey(tmp_path)


@pytest.mark.parametrize("remark", ["", " remark"])
def test_a_date_and_time_under_one_name_between_blanks(tmp_path, remark):
    rows = [f"2024-03-05 10:00:00 {row.replace(',', ' ')}" for row in ROWS]
    assert_holds(read(tmp_path, "\n".join([f"datetime line x y z mag{remark}", *rows])), TABLE)


def test_a_long_preamble(tmp_path):
    assert_holds(read(tmp_path, "# calibration 1, 2, 3\n" * 1500 + CLEAN), TABLE)


def test_readings_above_a_repeated_header_are_kept(tmp_path):
    assert_holds(read(tmp_path, "\n".join([HEADER, ROWS[0], HEADER, *ROWS[1:]])), TABLE)


@pytest.mark.parametrize("row", ['"{}"', '"{}";;'])
def test_rows_that_a_spreadsheet_saved_as_one_cell_each(tmp_path, row):
    assert_holds(read(tmp_path, "\n".join(map(row.format, [HEADER, *ROWS])) + "\n"), TABLE)


@pytest.mark.parametrize("cell", ['="{}"', "'{}'"])
def test_numbers_kept_as_text(tmp_path, cell):
    rows = (",".join(map(cell.format, row.split(","))) for row in ROWS)
    assert_holds(read(tmp_path, "\n".join([HEADER, *rows, ""])), TABLE)


@pytest.mark.parametrize("names", ["Date Time", "Timestamp"])
def test_a_twelve_hour_clock_between_blanks(tmp_path, names):
    lines = [f"{names} {HEADER}", *(f"1/2/2020 9:15:00 AM {row}" for row in ROWS), ""]
    assert_holds(read(tmp_path, "\n".join(lines).replace(",", " ")), TABLE)


def test_a_line_break_in_a_name_is_a_blank(tmp_path):
    survey = read(tmp_path, CLEAN.replace("tmi", '"Total\nfield"'))
    assert survey.source.columns["value"] == "Total field"


@pytest.mark.parametrize("separator", [",", " "])
@pytest.mark.parametrize("hashed", [[1010], [1030], [1010, 1020, 1030, 1040]])
@pytest.mark.parametrize("place", [0, 2])
def test_a_label_may_begin_with_a_hash(tmp_path, separator, hashed, place):
    table, labels = TABLE.drop(columns="line"), [f"{'#' * (n in hashed)}{n}" for n in TABLE.line]
    table.insert(place, "line", labels)
    survey = read(tmp_path, table.to_csv(index=False, sep=separator))
    assert_holds(survey, TABLE)
    assert list(survey.line) == labels


@pytest.mark.parametrize("first", ["line", "easting"])
def test_a_reading_that_was_commented_out_is_noted(tmp_path, first):
    rows = TABLE.set_index(first).to_csv().splitlines()
    survey = read(tmp_path, "\n".join([*rows[:8], f"#{rows[8]}", *rows[9:], ""]))
    assert_holds(survey, TABLE.drop(7))
    assert survey.source.notes[-1].endswith("passed over: 1.")


@pytest.mark.parametrize("is_long", [lambda i: i % 30 == 0, lambda i: i % 5])
def test_last_columns_that_only_some_rows_have(tmp_path, is_long):
    rows = [row + ",9024.5,18000" * bool(is_long(i)) for i, row in enumerate(ROWS)]
    text = "\n".join([f"/{HEADER},depth,speed", *rows, ""]).replace(",", " ")
    assert_holds(read(tmp_path, text), TABLE)


def test_many_rows_with_a_gap_in_the_middle_are_not_shifted(tmp_path):
    table = TABLE.assign(height=TABLE.height.where(TABLE.index % 10 > 0), sats=9)
    survey = read(tmp_path, table.to_csv(index=False, sep=" "))
    assert_holds(survey, table.dropna(), {"malformed row": 12})


@pytest.mark.parametrize("column", ["tmi", "easting"])
def test_a_large_loss_is_a_warning(tmp_path, column):
    table = TABLE.assign(**{column: TABLE[column][:66]})
    with pytest.warns(GeomagkrigWarning, match=r"54 of 120 readings \(45%\).*no (value|position)"):
        read(tmp_path, table.to_csv(index=False))
