"""The machine code of the model formulas, and its cache."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import geomagkrig
import geomagkrig.interpolate.engine.semivariances
from geomagkrig import Kriging, Survey, VariogramModel
from geomagkrig._jit import kernel
from geomagkrig.cli import main
from geomagkrig.variogram import shapes


def test_the_compiled_exponential_equals_numpys():
    @kernel
    def decay(x):
        for i in range(len(x)):
            x[i] = shapes.decay(x[i])

    x = np.concatenate([[0], np.geomspace(1e-12, 500, 2000), np.log(2) * np.arange(0.5, 40)])
    decay(found := np.append(x, [700, 1e5, 1e300, np.inf]))
    np.testing.assert_allclose(found[:-4], np.exp(-x), rtol=1e-12)
    assert ((found[-4:] >= 0) & (found[-4:] < 1e-200)).all()


@pytest.mark.parametrize("name", shapes.SHAPES)
def test_each_compiled_shape_equals_the_models_curve(name):
    # Three samples that all but coincide act as one, whose kriging variance is twice γ.
    survey = Survey([0, 1e-3, 0], [0, 0, 1e-3], [1, 1, 1])
    model = VariogramModel(name, partial_sill=7, range=1e5, nugget=3, exponent=1.3)
    lag = np.geomspace(1e3, 1e7, 60)
    _, std = Kriging(variogram=model, thin=0).fit(survey).predict(lag, 0, return_std=True)
    np.testing.assert_allclose(std**2, 2 * model(lag) - 3 * 2 / 3, rtol=1e-6)


def test_a_second_run_compiles_nothing_and_imports_no_heavy_library(tmp_path):
    survey = Path(geomagkrig.__file__).parents[1] / "data" / "example.csv.xz"
    words = ["grid", str(survey), "-o", str(tmp_path / "tmi.tif")]
    assert main(words) == 0
    script = f"import sys, geomagkrig.cli; geomagkrig.cli.main({words}); print(*sys.modules)"
    run = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True)
    assert "Compiling" not in run.stderr
    assert not {"pandas", "xarray", "matplotlib"} & set(run.stdout.split())


def test_it_works_with_nowhere_to_keep_compiled_code_and_with_the_jit_disabled(tmp_path):
    package = tmp_path / "geomagkrig"
    shutil.copytree(
        Path(geomagkrig.__file__).parent, package, ignore=shutil.ignore_patterns("__pycache__")
    )
    # A file where each cache folder would go stops root too, as permissions would not.
    for marker in package.rglob("__init__.py"):
        marker.with_name("__pycache__").touch()
    home = str(package / "__pycache__")
    environment = {k: v for k, v in os.environ.items() if k != "NUMBA_CACHE_DIR"}
    script = (
        "import geomagkrig as gk\n"
        "survey = gk.Survey([0, 2, 0, 2], [0, 0, 2, 2], [1, 2, 3, 6])\n"
        "model = gk.VariogramModel('linear', partial_sill=1, range=1)\n"
        "print(gk.__file__, gk.Kriging(variogram=model).fit(survey).predict(1, 1), sep='\\n')"
    )
    run = subprocess.run(
        [sys.executable, "-c", script],
        cwd=tmp_path,
        env=environment
        | {"HOME": home, "XDG_CACHE_HOME": home, "NUMBA_OPT": "0", "NUMBA_DISABLE_JIT": "1"},
        capture_output=True,
        text=True,
    )
    assert run.returncode == 0, run.stderr
    source, value = run.stdout.splitlines()
    assert Path(source).parent.samefile(package)
    assert float(value) == pytest.approx(3)
    assert not list(tmp_path.rglob("*.nbc"))
