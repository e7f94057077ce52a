"""Draw the manual's pictures of the report, a map sheet and a list of targets. Needs Chromium."""

import os
import shutil
import subprocess
from contextlib import chdir
from pathlib import Path
from tempfile import TemporaryDirectory

from buried_objects import site
from manual_examples import run_examples
from PIL import Image

import geomagkrig as gk

DOCS = Path(__file__).resolve().parents[1] / "docs"
BROWSER = [
    *("--headless", "--disable-gpu", "--disable-quic", "--no-first-run", "--disable-sync"),
    *("--disable-background-networking", "--disable-component-update", "--user-data-dir=profile"),
    *("--hide-scrollbars", "--window-size=1250,1400", "--screenshot=report.png"),
    *["--no-sandbox"] * (hasattr(os, "geteuid") and os.geteuid() == 0),
]


def keep(picture: str, name: str, width: int) -> None:
    image = Image.open(picture).convert("RGB")
    image.thumbnail((width, 2 * width), Image.Resampling.LANCZOS)
    image.save(DOCS / "images" / name, quality=85)


if __name__ == "__main__":
    with TemporaryDirectory() as folder, chdir(folder):
        run_examples(DOCS / "report.md")
        page = Path("tmi.html").resolve().as_uri()
        subprocess.run([shutil.which("chromium") or "chrome", *BROWSER, page], check=True)
        keep("report.png", "report.jpg", 1250)

        Path("example.csv").unlink()
        run_examples(DOCS / "map-sheets.md")
        keep("tmi.png", "sheet.jpg", 760)

        survey = site(11, 12, pairs=3, lines=36, amplitudes=(15, 200)).survey
        grid = gk.RBF().fit(survey).grid()
        local = gk.residual(grid["value"], 1)
        title = "Twelve modelled objects, six of them in pairs"
        gk.write_map(
            local,
            "dig.png",
            colours="grey",
            range=(-5, 5),
            targets=gk.find_targets(survey),
            title=title,
        )
        keep("dig.png", "targets.jpg", 760)
