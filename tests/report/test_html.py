import os
import re
import shutil
import warnings
from base64 import b64decode

import numpy as np
import pytest
from flights import block, fly, traverses

import geomagkrig as gk
from geomagkrig.errors import recording_warnings, warn
from geomagkrig.report.html import write_report
from geomagkrig.survey.survey import Source

MARKUP = '"><script>document.title = "ran"</script><b>$x^$'
FLAGS = [
    *("--headless", "--disable-gpu", "--disable-quic", "--no-first-run", "--disable-sync"),
    *("--disable-background-networking", "--disable-component-update"),
    "--window-size=1250,900",
]


@pytest.fixture
def browser(tmp_path):
    chromium, driver = shutil.which("chromium"), shutil.which("chromedriver")
    if not (chromium and driver):
        pytest.skip("chromium and chromedriver are not on PATH")
    webdriver = pytest.importorskip("selenium.webdriver")
    options = webdriver.ChromeOptions()
    options.binary_location = chromium
    as_root = hasattr(os, "geteuid") and os.geteuid() == 0
    for flag in [*FLAGS, f"--user-data-dir={tmp_path / 'profile'}", *["--no-sandbox"] * as_root]:
        options.add_argument(flag)
    with webdriver.Chrome(options, webdriver.ChromeService(driver)) as opened:
        yield opened


def test_a_comparison_opens_offline_keeps_markup_as_text_and_prints(browser, tmp_path):
    source = Source(("<b>.csv",), "CSV", {"value": MARKUP}, {MARKUP: 3}, (MARKUP,))
    survey = block(source=source, units=MARKUP)
    methods = {MARKUP: gk.Kriging(fitter="acfpso"), "ls": gk.Kriging(fitter="ls"), "idw": gk.IDW()}
    table = gk.compare(survey, methods)
    path = tmp_path / "report.html"
    write_report(table, path, survey, title=MARKUP, command=f"geomagkrig compare {MARKUP}")

    browser.get(path.as_uri())
    ask = browser.execute_script
    assert browser.title.endswith(MARKUP)
    assert ask("return document.querySelectorAll('script, b, link, a').length") == 0
    assert ask("return document.querySelector('pre').innerText") == f"geomagkrig compare {MARKUP}"
    assert f"3: {MARKUP}" in ask("return document.body.innerText")
    row = ask("return [...document.querySelector('tbody tr').cells].map(cell => cell.innerText)")
    assert (row[0], float(row[4])) == (MARKUP, pytest.approx(table["rmse"].iloc[0], rel=1e-3))
    loaded = ask(
        "return [...document.images].map(i => i.src.startsWith('data:') && i.naturalWidth)"
    )
    assert len(loaded) == 12
    assert all(loaded)
    assert ask("const page = document.documentElement; return page.scrollWidth <= page.clientWidth")
    printed = b64decode(browser.print_page())
    assert printed.count(b"/Subtype /Image") >= len(loaded)


def test_a_grid_report_holds_the_maps_the_model_and_the_scores(tmp_path):
    survey = block()
    kriging = gk.Kriging(fitter="ls").fit(survey)
    write_report(kriging.grid(), tmp_path / "r.html", survey, kriging, command="grid a\udcff")
    page = (tmp_path / "r.html").read_text(encoding="utf-8")
    rmse = gk.compare(survey, "ls-kriging")["rmse"].iloc[0]
    for text in ["standard deviation of each", "gaussian", "2 tie lines", f"<td>{rmse:#.4g}</td>"]:
        assert text in page


def test_a_survey_too_small_to_validate_still_gets_its_report(tmp_path):
    survey = fly(traverses([0, 100], north=100))
    idw = gk.IDW().fit(survey)
    write_report(idw.stream(), tmp_path / "r.html", survey, idw)
    page = (tmp_path / "r.html").read_text(encoding="utf-8")
    assert "None could be made" in page
    assert "lit from the north-east" in page


def test_a_client_is_told_of_a_poor_map_in_plain_numbers_and_sees_each_site(tmp_path):
    lines = fly(
        traverses(range(0, 501, 100), north=500) + traverses([9000, 9100, 9200], 9000, 9500)
    )
    source = Source(("/jobs/acme/north_farm.csv.gz",), notes=("It was out by 1.1e+02 nT.",))
    value = 3000.0 * (lines.line % 2)
    survey = gk.Survey(lines.easting, lines.northing, value, line=lines.line, source=source)
    with warnings.catch_warnings(action="ignore"):
        idw = gk.IDW().fit(survey)
    write_report(idw.grid(50), tmp_path / "r.html", survey, idw)
    page = re.sub(r'data:[^")]*', "", (tmp_path / "r.html").read_text(encoding="utf-8"))
    assert "<h1>North farm</h1>" in page
    assert "worse than their own mean would (R² is −" in page.partition("The maps")[0]
    assert "out by 110 nT" in page
    assert "Site 2. Where the readings were taken" in page
    assert not re.search(r"\de\+\d|/jobs", page)


def test_layers_flip_over_one_frame_and_all_are_printed(browser, tmp_path):
    survey = block(line=np.array([f"{k}{MARKUP}" for k in block().line]))
    kriging = gk.Kriging().fit(survey)
    grid = kriging.grid()
    grid["tilt"], grid["tilt_std"] = grid["value"] / 2, grid["std"]
    path = tmp_path / "report.html"
    with warnings.catch_warnings(record=True, action="always"), recording_warnings():
        warn(MARKUP)
        write_report(grid, path, survey, kriging)

    browser.get(path.as_uri())
    find, text = browser.find_elements, browser.find_element("tag name", "body").text
    assert [item.text for item in find("css selector", ".warnings li")] == [MARKUP]
    assert not find("css selector", "script, b")
    assert f"{MARKUP}, over the strongest anomaly" in text
    assert "fitted to the readings themselves, and not to these points" in text

    def shown(selector):
        return [each for each in find("css selector", f".layer {selector}") if each.is_displayed()]

    labels = {label.text: label for label in find("tag name", "label")}
    field = shown("img")
    labels["Tilt"].click()
    tilt = shown("img")
    assert len(field) == len(tilt) == 2
    assert not set(field) & set(tilt)
    assert [each.rect for each in field] == [each.rect for each in tilt]
    assert tilt[0].rect["y"] == tilt[1].rect["y"]
    assert not shown(".overlay-1")
    labels["Tracks"].click()
    assert [each.rect for each in shown(".overlay-1")] == [each.rect for each in tilt]

    browser.execute_cdp_cmd("Emulation.setEmulatedMedia", {"media": "print"})
    assert [each.text for each in shown("h3")] == ["Field", "Tilt", "Strike"]
    assert len(shown("img")) == 5
