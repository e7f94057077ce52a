"""One made-up file for each format, laid out as its instrument or standard has it."""

import io
import struct

import numpy as np
import openpyxl
from pyproj import Transformer
from survey_files import UTM, made_table

TABLE = made_table().assign(tmi=lambda table: (table.tmi + 50_000).round(2))

LON, LAT = Transformer.from_crs(UTM, 4326, always_xy=True).transform(TABLE.easting, TABLE.northing)

ROWS = list(TABLE.assign(lon=LON, lat=LAT).itertuples())


def geosoft(separator=" ", names=("X", "Y", "IGRF", "MAGBASE", "MAGLEV")):
    lines = [
        "/ EXPORT OF 5 CHANNELS",
        "/" + separator.join(names),
        "/==== ==== ==== ==== ====",
        "/",
    ]
    records = ["//Flight 1\r\nLine  10", "Tie 10", "//Flight 2\r\nLINE 10", "L20.1"]
    for row in ROWS:
        lines += [records[row.Index // 30]] * (row.Index % 30 == 0)
        cells = [row.easting, row.northing, 50_000, "*", "*" if row.Index == 5 else row.tmi]
        lines.append(" " + separator.join(map(str, cells)))
    return "\r\n".join(lines) + "\r\n"


DFN = """DEFN ST=RECD,RT=COMM;RT:A4;COMMENTS:A76
DEFN001ST=RECORD,RT=DATA;RT:A4;LINE:I4
DEFN 2 ST=RECD,RT=;SPECTRUM:2I2
DEFN 3 ST=RECD,RT=;EAST:f9.2:UNIT=m;NORTH:F10.2:UNIT=m,NAME=Northing
DEFN 4 ST=RECD,RT=;MAG_LEV:F9.2:NULL=-1234.5:UNIT=nT
DEFN 5 ST=RECD,RT=;END DEFN
"""

PROJECTION = "  GDA94  6378137 0.0818191910428 0Transverse Mercator  0 141 0.9996 500000 10000000"


def gdf2(separator, prefix="", suffix=""):
    lines = ["COMM made up"]
    for row in ROWS:
        field = -1234.5 if row.Index == 5 else row.tmi
        cells = [row.line, 11, 22, f"{row.easting:.2f}", f"{row.northing:.2f}", f"{field:9.2f}"]
        lines.append(prefix + separator.join(map(str, cells)) + suffix)
    return "\n".join([*lines, lines[-1][:-6]])


def magarrow():
    lines = [
        "Counter,Time,Latitude,Longitude,Mag1Data, Mag1Valid,Mag2Data, Mag2Valid,"
        "MagAverage,Track,Altitude,GgaSentence"
    ]
    for i, row in enumerate(ROWS):
        fix = '80.5,"$GNGGA,1,2,N,3*7E",,' if i % 10 == 0 else ",,"
        fields = f"{row.tmi + 1}, {int(i != 3)},{row.tmi - 1}, {int(i != 4)},{row.tmi}"
        lines.append(f"{i},10:00:00.{i:03},{row.lat:.9f},{row.lon:.9f},{fields},12.5,{fix}")
    return "\n".join(lines) + "\n"


def magdrone():
    lines = ["Samples: 21", "Quality: 0 = invalid; 1 = fix; 2 = DGPS", ""]
    axes = "".join(f" B{sensor}{axis} [nT];" for sensor in "12" for axis in "xyz")
    lines.append(f"Timestamp [ms];{axes} Latitude [Decimal Degrees]; Longitude [Decimal Degrees];")
    for i in range(21):
        fix = f"{LAT[i // 10]:.9f};{LON[i // 10]:.9f}" if i % 10 == 0 else "0;0"
        lines.append(f"{5 * i};12000.0;16000.0;48000.0;0.0;30000.0;40000.0;{fix};")
    return "\n".join(lines) + "\n"


def gem(in_degrees=True):
    banner = "/Gem Systems GSM-19W 1234567 v7.0"
    lines = [banner, "/ID 1", "001 plot  .wm 000120  03  IV  21 100000.0 00000000", "001.5% mag"]
    for i, row in enumerate(ROWS):
        if i % 30 == 0:
            names = f"/{'lat lon' if in_degrees else 'X Y'} elevation nT sq cor-nT time picket-x "
            lines += [
                banner,
                "/ID 1 file 01plot  .wm  03 IV21",
                "/54K",
                names,
                f"line  {i // 60:06}",
            ]
        place = (
            f"{row.lat:014.9f} {row.lon:014.9f}" if in_degrees else f"{row.easting} {row.northing}"
        )
        reading = {3: "00000.00 09", 4: "71234.00 09"}.get(i, f"{row.tmi} 99")
        lines.append(f"{place}  000350  {reading}  000000.00 10{i // 60:02}{i % 60:02}.0 * ")
    return "\n".join(lines) + "\n"


G858 = """99 0 0
3   1.000   0.000 00:00:09.00 01/01/22   0  1  1   5
0   50006.000  50016.000 00:00:09.00 01/01/22   0
0   50005.000  50015.000 00:00:08.00 01/01/22   0
3   1.000   4.000 00:00:05.00 01/01/22   2  1  0  36
0   50004.000  50014.000 00:00:03.00 01/01/22   0
3   0.000   4.000 00:00:02.00 01/01/22   1  0  1   4
0   50003.000  50013.000 00:00:01.00 01/01/22   0
0   50002.000  50012.000 23:59:59.00 12/31/21   0
0   50001.000  50011.000 23:59:58.00 12/31/21   0
3   0.000   0.000 23:59:58.00 12/31/21   3  0  0  36
"""


def workbook(**sheets):
    book = openpyxl.Workbook()
    book.active.append(["Notes", "on the survey"])
    for title, table in sheets.items():
        sheet = book.create_sheet(title)
        for row in [["Block 7"], [], list(table), *table.to_numpy().tolist()]:
            sheet.append([None, *row])
    book.save(data := io.BytesIO())
    return data.getvalue()


def old_workbook(table, stray=None):
    """An .xls of one sheet, in the fewest records that the format allows."""

    def record(kind, layout="", *numbers):
        return struct.pack(f"<HH{layout}", kind, struct.calcsize(f"<{layout}"), *numbers)

    names = [name.encode() for name in table]
    cells = [record(0x204, f"4HB{len(n)}s", 0, i, 0, len(n), 0, n) for i, n in enumerate(names)]
    cells += [record(0x203, "3Hd", i + 1, j, 0, x) for (i, j), x in np.ndenumerate(table)]
    cells += [record(0x203, "3Hd", *stray, 0, 1)] if stray else []
    book = record(0x809, "HH12x", 0x600, 5) + record(0x85, "IHBB1s", 37, 0, 1, 0, b"a") + record(10)
    book += b"".join([record(0x809, "HH12x", 0x600, 16), *cells, record(10)])
    end, sectors = 0xFFFFFFFE, -(-len(book) // 512)
    header = b"\xd0\xcf\x11\xe0\xa1\xb1\x1a\xe1" + struct.pack(
        "<16x5H10x9I", 62, 3, 0xFFFE, 9, 6, 1, 1, 0, 4096, end, 0, end, 0, 0
    )
    links = struct.pack(f"<{sectors + 2}I", end - 1, end, *range(3, sectors + 2), end)
    entries = [("Root Entry", 5, 1, end, 0), ("Workbook", 2, -1, 2, len(book))]
    directory = b"".join(
        struct.pack(
            "<64sHBB3i36xII4x", n.encode("utf-16-le"), 2 * len(n) + 2, kind, 1, -1, -1, *rest
        )
        for n, kind, *rest in entries
    )
    parts = header.ljust(512, b"\xff"), links.ljust(512, b"\xff"), directory.ljust(512, b"\0")
    return b"".join(parts) + book.ljust(512 * sectors, b"\0")
