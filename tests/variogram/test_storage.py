import json
from pathlib import Path

import numpy as np
import pytest

from geomagkrig import InputError, VariogramModel
from geomagkrig.variogram.shapes import SHAPES

# Every release must read this file. Never edit it: a new version gets a new file.
FROZEN = Path(__file__).with_name("model-v1.json")


def test_version_1_is_read_and_written(tmp_path):
    model = VariogramModel(
        "power", partial_sill=2500, range=200, nugget=4, azimuth=30, ratio=2, exponent=1.5
    )
    assert VariogramModel.load(FROZEN) == model
    model.save(tmp_path / "model.json")
    assert (tmp_path / "model.json").read_text() == FROZEN.read_text()


@pytest.mark.parametrize("name", SHAPES)
def test_every_digit_survives(tmp_path, name):
    sill, length, nugget = np.random.default_rng(0).lognormal(0, 10, 3)
    model = VariogramModel(name, partial_sill=sill, range=length, nugget=np.float32(nugget))
    model.save(tmp_path / "model.json")
    assert VariogramModel.load(tmp_path / "model.json") == model


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_a_typed_file_needs_only_the_essentials(tmp_path, encoding):
    text = '{"format": "geomagkrig-variogram", "version": 1, "model": "cauchy", '
    (tmp_path / "m.json").write_text(text + '"partial_sill": 9, "range": 5}', encoding=encoding)
    expected = VariogramModel("cauchy", partial_sill=9, range=5)
    assert VariogramModel.load(tmp_path / "m.json") == expected


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"format": "other"}, "lacks"),
        ({"version": 3}, "version 3.*Upgrade"),
        ({"version": "1"}, '"version": 1'),
        ({"model": "cubic"}, "cubic.*gaussian"),
        ({"model": ["power"]}, "name of"),
        ({"sill": 3}, "'sill'.*partial_sill"),
        ({"range": "far"}, "must be a number"),
        ({"range": True}, "must be a number"),
        ({"range": -1}, "greater than zero"),
        ({"nugget": float("nan")}, "finite"),
    ],
)
def test_a_wrong_entry_is_named(tmp_path, change, message):
    (tmp_path / "m.json").write_text(json.dumps(json.loads(FROZEN.read_text()) | change))
    with pytest.raises(InputError, match=f"m.json.*{message}"):
        VariogramModel.load(tmp_path / "m.json")


@pytest.mark.parametrize(
    "content", [None, b"", b"x,y\n1,2\n", b"II*\0\xff\xfe", b"[1]", b"[" * 9999]
)
def test_another_kind_of_file_is_named(tmp_path, content):
    if content is not None:
        (tmp_path / "m.json").write_bytes(content)
    with pytest.raises(InputError, match=r"m\.json"):
        VariogramModel.load(tmp_path / "m.json")


def test_version_2_holds_a_nested_model(tmp_path):
    model = VariogramModel("exponential", partial_sill=160, range=150, nugget=20)
    model += VariogramModel("spherical", partial_sill=320, range=1800, azimuth=25, ratio=3)
    frozen = FROZEN.with_name("model-v2.json")
    assert VariogramModel.load(frozen) == model
    model.save(tmp_path / "m.json")
    assert (tmp_path / "m.json").read_text() == frozen.read_text()
    (tmp_path / "m.json").write_text(frozen.read_text().replace('"range2": 1800.0,', ""))
    with pytest.raises(InputError, match='needs a "range2"'):
        VariogramModel.load(tmp_path / "m.json")


def test_a_local_part_is_still_marked_when_loaded(tmp_path):
    VariogramModel("cauchy", partial_sill=1, range=1, is_local_part=True).save(tmp_path / "m.json")
    assert VariogramModel.load(tmp_path / "m.json").is_local_part
