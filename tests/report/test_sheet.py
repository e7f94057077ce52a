from io import BytesIO
from itertools import combinations
from xml.etree import ElementTree
from zipfile import ZipFile

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from matplotlib.image import imread
from matplotlib.text import Text
from pyproj import Transformer

import geomagkrig as gk
from geomagkrig.cli import main
from geomagkrig.report import layout, sheet

MARKUP = '<script>$x^$ & "'


@pytest.fixture(autouse=True)
def few_pixels(monkeypatch):
    monkeypatch.setattr(layout, "PIXELS", 20_000)
    monkeypatch.setattr(sheet, "DPI", 30)


def ramp(columns=40, rows=40, cell=0.5, origin=(500_000, 7_000_000), crs="EPSG:32754"):
    east, north = (
        start + cell * np.arange(n) for start, n in zip(origin, (columns, rows), strict=True)
    )
    value = 48_000 + np.add.outer(np.arange(rows), np.arange(columns)) / 10
    layers = {"value": (("northing", "easting"), value, {"units": "nT"})}
    return xr.Dataset(layers, {"easting": east, "northing": north}, {"crs": crs} if crs else {})


@pytest.fixture
def drawn(monkeypatch, tmp_path):
    """Draws a sheet, and returns its panels, scale bar and labels as they lie on the page."""

    def draw(grid, **options):
        seen = {}

        def look(figure, *_, **__):
            texts = []
            with monkeypatch.context() as patch:
                patch.setattr(Text, "draw", lambda text, renderer: texts.append(text))
                figure.draw_without_rendering()
            texts = [t for t in dict.fromkeys(texts) if t.get_visible() and t.get_text()]
            seen["labels"] = [(t.get_text(), t.get_window_extent().frozen()) for t in texts]
            seen["panels"] = [
                (ax.bbox.frozen(), ax.viewLim.frozen()) for ax in figure.axes if ax.images
            ]
            seen["images"] = [ax.images[0].get_array() for ax in figure.axes if ax.images]
            seen["page"], seen["dpi"] = figure.bbox.frozen(), figure.dpi

        monkeypatch.setattr("matplotlib.figure.Figure.savefig", look)
        gk.write_map(grid, tmp_path / "m.pdf", **options)
        return seen

    return draw


@pytest.mark.parametrize(
    ("shape", "is_cut"), [((40, 40), False), ((2000, 12), True), ((12, 900), True)]
)
def test_no_label_overprints_another_and_the_scale_is_true(drawn, shape, is_cut):
    east, north = np.random.default_rng(0).uniform(0, 3, (2, 25))
    targets = pd.DataFrame({"easting": 500_000 + east, "northing": 7_000_000 + north})
    seen = drawn(ramp(*shape), title="WIDE WORDS " * 30, targets=targets, contours=True)
    for (first, one), (second, other) in combinations(seen["labels"], 2):
        assert not one.overlaps(other), (first, second)
    assert all(
        seen["page"].contains(*box.min) and seen["page"].contains(*box.max)
        for _, box in seen["labels"]
    )
    assert (len(seen["panels"]) > 1) == is_cut
    stated = next(text for text, _ in seen["labels"] if "Scale 1:" in text)
    scale = float(stated.split("1:")[-1].split()[0].replace(",", ""))
    for box, ground in seen["panels"]:
        assert ground.size / (box.size / seen["dpi"] * 0.0254) == pytest.approx([scale] * 2)


def test_far_sites_get_a_panel_each_and_doubtful_cells_fade(drawn):
    grid = ramp(300, 300)
    grid["std"] = xr.where(grid.easting > 500_100, 50, 0.01) + 0 * grid["value"]
    corners = np.zeros((300, 300), bool)
    corners[:20, :20] = corners[-20:, -20:] = True
    sure, doubtful = drawn(grid.where(corners), fade=True)["images"]
    assert sure[..., 3].min() == 255
    assert doubtful[..., 3].max() < 60


@pytest.mark.parametrize(
    ("crs", "origin", "cell"),
    [
        ("EPSG:3031", (1_000_000, 800_000), 100),  # North is 51° from up the grid.
        ("EPSG:2227", (6_000_000, 2_000_000), 30),  # Feet.
        ("EPSG:32760", (818_000, 8_120_000), 100),  # Across 180°.
        ("EPSG:4326", (200, -10), 0.01),
    ],
)
def test_an_overlay_puts_each_cell_at_its_place_on_the_earth(tmp_path, crs, origin, cell):
    grid = ramp(30, 30, cell, origin, crs)
    grid["value"][:] = 0
    grid["value"][20:23, 5:8] = 1
    gk.write_map(grid, tmp_path / "m.kmz", colours="grey", range=(-0.1, 1), title=MARKUP)
    with ZipFile(tmp_path / "m.kmz") as archive:
        kml = ElementTree.fromstring(archive.read("doc.kml"))
        image = imread(BytesIO(archive.read(kml.findtext(".//{*}GroundOverlay//{*}href"))))
    north, south, east, west = (float(side.text) for side in kml.find(".//{*}LatLonBox"))
    row, column = np.argwhere((image[..., 0] < 0.4) & (image[..., 3] > 0)).mean(axis=0) + 0.5
    degrees = (
        west + (east - west) * column / image.shape[1],
        north - (north - south) * row / len(image),
    )
    x, y = Transformer.from_crs(4326, crs, always_xy=True).transform(*degrees)
    x = x % 360 if crs == "EPSG:4326" else x
    assert ((x - origin[0]) / cell, (y - origin[1]) / cell) == pytest.approx((6, 21), abs=0.1)
    assert kml.findtext("{*}Document/{*}name") == MARKUP


def test_the_command_keeps_text_as_text_and_replays_its_recipe(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    gk.write_grid(ramp(origin=(0, 0), crs=None), "g.tif", crs="local")
    pd.DataFrame({"name": [MARKUP], "easting": [9], "northing": [9]}).to_csv("t.csv")
    words = ["--title", MARKUP, "--range", "48001/48005", "--contours", "--targets", "t.csv"]
    assert main(["map", "g.tif", "-o", "m.svg", *words, "--save-recipe", "r.toml"]) == 0
    texts = [each.text for each in ElementTree.parse("m.svg").iterfind(".//{*}text")]
    assert texts.count(MARKUP) == 2
    assert {"48001", "48005", "grid"} <= set(texts)
    assert main(["map", "--recipe", "r.toml", "-o", "m.kmz"]) == 2
    assert "no place on the Earth" in capsys.readouterr().err


@pytest.mark.parametrize(
    "option", [{"range": (3, 1)}, {"colours": "tartan"}, {"contours": 1e-6}, {"fade": True}]
)
def test_a_bad_option_is_named_and_nothing_is_written(tmp_path, option):
    with pytest.raises(gk.InputError, match=next(iter(option))):
        gk.write_map(ramp(), tmp_path / "m.png", **option)
    assert not list(tmp_path.iterdir())
