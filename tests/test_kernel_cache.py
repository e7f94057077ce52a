"""Machine code on disk is used again only while all the source that it holds is unchanged."""

import importlib
import sys

import numpy as np
import pytest

from geomagkrig import _jit

SOURCES = {
    "__init__": "",
    "constants": "SCALE = 2\n",
    "formulas": (
        "from geomagkrig._jit import inner\n"
        "from toy.constants import SCALE\n"
        "@inner\n"
        "def formula(x):\n"
        "    return SCALE * x + 1\n"
    ),
    "kernels": (
        "from geomagkrig._jit import kernel\n"
        "from toy import (\n    formulas,\n)\n"
        "@kernel\n"
        "def solve(x):\n"
        "    x[0] = formulas.formula(x[0])\n"
    ),
    "unrelated": "NAME = 1\n",
}


@pytest.fixture
def upgraded(tmp_path, monkeypatch):
    """Edit a module of a toy package, and load the package afresh, as a new process would."""
    (tmp_path / "toy").mkdir()
    for name, source in SOURCES.items():
        (tmp_path / "toy" / f"{name}.py").write_text(source)
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.delenv("NUMBA_CACHE_DIR", raising=False)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)

    def forget():
        for name in [name for name in sys.modules if name.partition(".")[0] == "toy"]:
            del sys.modules[name]
        _jit._digest.cache_clear()

    def stored():
        return {path: path.read_bytes() for path in tmp_path.rglob("*.nbc")}

    def load(module, old, new):
        path = tmp_path / "toy" / f"{module}.py"
        path.write_text(path.read_text().replace(old, new))
        forget()
        before = stored()
        importlib.import_module("toy.kernels").solve(x := np.array([10.0]))
        return x[0], "cached" if stored() == before else "compiled"

    yield load
    forget()


def test_a_changed_formula_or_constant_in_another_file_is_compiled_afresh(upgraded):
    assert upgraded("unrelated", "1", "2") == (21, "compiled")
    assert upgraded("unrelated", "2", "3") == (21, "cached")
    assert upgraded("formulas", "+ 1", "+ 5") == (25, "compiled")
    assert upgraded("constants", "2", "3") == (35, "compiled")


def test_damaged_machine_code_is_compiled_afresh(upgraded, tmp_path):
    upgraded("unrelated", "1", "2")
    (path,) = tmp_path.rglob("*.nbc")
    path.write_bytes(path.read_bytes()[:-100])
    assert upgraded("unrelated", "2", "3")[0] == 21


def test_a_kernel_reads_arrays_of_any_layout():
    @_jit.kernel
    def scale(source, factor, result):
        for i in range(len(source)):
            for j in range(source.shape[1]):
                result[i, j] = factor * source[i, j]

    table = np.arange(24, dtype=np.int32).reshape(4, 6)
    for source in table, table.T, table[::-1, 1::2]:
        scale(source, 0.5, result := np.zeros(source.shape))
        np.testing.assert_array_equal(result, source / 2)
