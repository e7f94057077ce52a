"""A fitted estimator as a file: a NumPy archive of its readings, with its options as JSON.

The readings are fitted again on loading, so the file does not depend on how a release holds a
model. A few stored predictions show whether the map has stayed the same.
"""

from __future__ import annotations

import json
import os
from collections.abc import Mapping
from dataclasses import replace
from typing import Any
from zipfile import BadZipFile

import numpy as np
from pyproj import CRS

from geomagkrig._files import PathLike, staged
from geomagkrig._version import __version__
from geomagkrig.errors import InputError, warn
from geomagkrig.grid.lattice import Lattice
from geomagkrig.grid.raster import Raster
from geomagkrig.survey.plane import spread_rows
from geomagkrig.survey.survey import Source, Survey, revised
from geomagkrig.variogram.models import VariogramModel

FORMAT, VERSION = "geomagkrig-estimator", 1
_SOURCE = ("files", "format", "columns", "dropped", "notes", "utc", "dated", "height_kind")
_LATTICE = ("west", "south", "cell", "columns", "rows", "cell_north")
_MODEL = ("name", "partial_sill", "range", "nugget", "azimuth", "ratio", "exponent")
#: Options of the machine, and not of the map.
_RUNNING = ("threads", "scheduler")


def save(estimator: Any, survey: Survey, params: Mapping[str, Any], path: PathLike) -> None:
    arrays = {f"column {name}": column for name, column in survey.columns.items()}
    arrays["check"] = _check(estimator, survey)
    if survey.line_names is not None:
        names = survey.line_names
        arrays["line_index"] = survey.line_index
        arrays["line_names"] = names.astype(str) if names.dtype == object else names

    def plain(item: Any) -> Any:
        if isinstance(item, Raster):
            arrays[name := f"raster {len(arrays)}"] = item.cells
            lattice = {key: getattr(item.lattice, key) for key in _LATTICE}
            return {"raster": name, "lattice": lattice, "crs": item.lattice.crs}
        if isinstance(item, VariogramModel):
            parts = [{key: getattr(each, key) for key in _MODEL} for each in item.structures]
            return {"structures": [parts[0] | {"nugget": item.nugget}, *parts[1:]]}
        if isinstance(item, CRS | os.PathLike):
            return item.to_wkt() if isinstance(item, CRS) else os.fspath(item)
        return dict(item) if isinstance(item, Mapping) else item.tolist()

    header = {
        "format": FORMAT,
        "version": VERSION,
        "release": __version__,
        "method": estimator.method,
        "options": {key: given for key, given in params.items() if key not in _RUNNING},
        "survey": {"crs": survey.crs, "units": survey.units, "history": survey.history},
        "source": {key: getattr(survey.source, key) for key in (*_SOURCE, "crs")},
    }
    arrays["header"] = np.array(json.dumps(header, default=plain))
    with staged(path) as draft, draft.open("wb") as file:
        np.savez_compressed(file, **arrays)  # type: ignore[arg-type]


def load(kind: Any, path: PathLike) -> Any:
    try:
        with np.load(path, allow_pickle=False) as archive:
            header = json.loads(str(archive["header"]))
            _require_readable(header, kind, path)
            survey, check = _survey(header, archive), archive["check"]
            options = {
                key: _option(each, archive, survey) for key, each in header["options"].items()
            }
        estimator = kind(**options)
    except InputError:
        raise
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror or error}.") from None
    except (BadZipFile, EOFError, KeyError, TypeError, ValueError, AttributeError):
        raise InputError(f"{path} is damaged, or is not an estimator that save wrote.") from None
    change = float(np.abs(_check(estimator.fit(survey), survey) - check).max())
    if not change <= 1e-4 * np.ptp(survey.value) + 1e-9 * np.abs(check).max():
        warn(
            f"{path} was saved by release {header['release']}, and this one gives another map from "
            f"it: they differ by up to {change:.3g} {survey.units} at the points that were checked."
        )
    return estimator


def _require_readable(header: dict[str, Any], kind: Any, path: PathLike) -> None:
    if header["format"] != FORMAT:
        raise ValueError
    if header["version"] > VERSION:
        raise InputError(
            f"{path} is in version {header['version']} of the format, and this release reads up to "
            f"version {VERSION}. Upgrade geomagkrig."
        )
    if header["method"] != kind.method:
        raise InputError(f"{path} holds the method {header['method']}, and not {kind.method}.")


def _survey(header: dict[str, Any], archive: Any) -> Survey:
    columns = {name[7:]: archive[name] for name in archive.files if name.startswith("column ")}
    source: dict[str, Any]
    source = {key: tuple(v) if isinstance(v, list) else v for key, v in header["source"].items()}
    source["crs"], about = source["crs"] and CRS(source["crs"]), header["survey"]
    survey = Survey(
        *map(columns.pop, ("easting", "northing", "value")), crs=about["crs"], units=about["units"]
    )
    columns |= {name: archive[name] for name in ("line_index", "line_names") if name in archive}
    return revised(survey, **columns, source=Source(**source), history=tuple(about["history"]))


def _option(given: Any, archive: Any, survey: Survey) -> Any:
    if isinstance(given, list):
        return tuple(_option(each, archive, survey) for each in given)
    if isinstance(given, dict) and "structures" in given:
        first, *others = (VariogramModel(**each) for each in given["structures"])
        return sum(others, first)
    if isinstance(given, dict) and "raster" in given:
        lattice = replace(Lattice(**given["lattice"]), crs=given["crs"] and CRS(given["crs"]))
        return Raster(lattice, archive[given["raster"]], survey.crs)
    return given


def _check(estimator: Any, survey: Survey) -> np.ndarray:
    """The field midway between some pairs of readings."""
    rows = spread_rows(len(survey), 30)

    def midway(column: np.ndarray) -> np.ndarray:
        return (
            np.asarray(column[rows]) + np.asarray(column[(rows + len(survey) // 7) % len(survey)])
        ) / 2

    name = estimator._covariate
    covariate = midway(survey.columns[name]) if name else None
    return estimator.predict(midway(survey.easting), midway(survey.northing), covariate=covariate)
