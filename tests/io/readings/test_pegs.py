"""A taped grid goes into a CRS by its pegs."""

import numpy as np
import pandas as pd
import pytest

from geomagkrig import GeomagkrigWarning, InputError, read_survey
from geomagkrig.cli.program import main

pytestmark = pytest.mark.filterwarnings("error::geomagkrig.GeomagkrigWarning")

X, Y = np.divmod(np.arange(21 * 41), 41)
TABLE = pd.DataFrame({"x": X - 5.0, "y": Y / 2, "mag": np.sin(X + Y)})
CORNERS = np.array([-5, 15, 15 + 20j, -5 + 20j])


def on_map(local):
    return 412_345.6 + 5_654_321j + local * np.exp(-1j * np.radians(30))


def pegs(local, mapped):
    return [((a.real, a.imag), (b.real, b.imag)) for a, b in zip(local, mapped, strict=True)]


def test_the_shell_turns_and_shifts_the_grid(tmp_path, capsys):
    TABLE.to_csv(tmp_path / "plot.csv", index=False)
    words = [f"{x},{y}={e},{n}" for (x, y), (e, n) in pegs(CORNERS, on_map(CORNERS))[:2]]
    files = [str(tmp_path / "plot.csv"), "-o", str(tmp_path / "out.csv")]
    assert not main(["process", *files, "--to-crs", "EPSG:32631", "--place", *words])
    assert "y axis at 30.00°. The misfit is 0.00 m at -5,0" in capsys.readouterr().out
    survey = read_survey(tmp_path / "out.csv")
    true = on_map(TABLE.x + 1j * TABLE.y)
    np.testing.assert_allclose(survey.easting + 1j * survey.northing, true, rtol=0, atol=1e-3)
    assert survey.crs.to_epsg() == 32631


def test_small_errors_of_the_pegs_are_stated_and_do_not_stretch_the_grid():
    survey = read_survey(TABLE, place=pegs(CORNERS, on_map(1.003 * CORNERS)), to_crs=32631)
    assert survey.source.notes[-1].count("0.04 m at") == 4
    assert np.hypot(np.diff(survey.easting), np.diff(survey.northing))[0] == pytest.approx(0.5)


@pytest.mark.parametrize(
    ("mapped", "message"),
    [
        (0.3048 * CORNERS, "in feet"),
        (1.05 * CORNERS, "1.05 times"),
        (CORNERS.conj(), "mirror"),
        (CORNERS + np.array([1, -1, 1, -1]), "shape"),
    ],
)
def test_pegs_that_disagree_are_warned_of(mapped, message):
    with pytest.warns(GeomagkrigWarning, match=message):
        read_survey(TABLE, place=pegs(CORNERS, on_map(mapped)), to_crs=32631)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"place": "0,0=5e5,6e6"}, "two or more"),
        ({"place": "0,0=5e5,6e6 0,20"}, "two or more"),
        ({"place": "0,0=5e5,6e6 0,0=5e5,6000020"}, "one place"),
        ({"to_crs": None}, "to_crs="),
        ({"to_crs": 4326}, "projected"),
        ({"crs": 32631}, "leave out crs="),
    ],
)
def test_unusable_pegs_are_named(options, message):
    with pytest.raises(InputError, match=message):
        read_survey(TABLE, **{"place": "0,0=5e5,6e6 0,20=5e5,6000020", "to_crs": 32631, **options})
