"""Grid magnetic survey lines by kriging, with an error map."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from geomagkrig._version import __version__
from geomagkrig.errors import GeomagkrigWarning, InputError

if TYPE_CHECKING:
    from geomagkrig import swarm
    from geomagkrig.grid.transforms import (
        analytic_signal,
        derived_maps,
        horizontal_gradient,
        reduce_to_pole,
        residual,
        tilt,
        upward_continuation,
        vertical_derivative,
    )
    from geomagkrig.interpolate.idw import IDW
    from geomagkrig.interpolate.kriging import Kriging
    from geomagkrig.interpolate.rbf import RBF
    from geomagkrig.interpolate.stationary.model_choice import fit_variogram
    from geomagkrig.io.example import example_survey, write_example
    from geomagkrig.io.exclusion import exclude
    from geomagkrig.io.formats.own_files import write_survey
    from geomagkrig.io.points import predict_at
    from geomagkrig.io.polygons import clip_grid
    from geomagkrig.io.rasters.reading import read_grid
    from geomagkrig.io.rasters.writing import write_grid
    from geomagkrig.io.reading import read_survey
    from geomagkrig.io.readings.base_stations import read_base
    from geomagkrig.processing.cleaning import clean
    from geomagkrig.processing.despiking import despike
    from geomagkrig.processing.diurnal import remove_diurnal
    from geomagkrig.processing.filtering import filter_lines
    from geomagkrig.processing.igrf import remove_igrf
    from geomagkrig.processing.lag import remove_lag
    from geomagkrig.processing.levelling import level
    from geomagkrig.processing.microlevelling import microlevel
    from geomagkrig.report import figures
    from geomagkrig.report.html import write_report
    from geomagkrig.report.sheet import write_map
    from geomagkrig.survey.survey import Survey
    from geomagkrig.targets.files import write_targets
    from geomagkrig.targets.listing import find_targets
    from geomagkrig.validation.comparison import compare
    from geomagkrig.validation.study import compare_fitters
    from geomagkrig.variogram.bins import ExperimentalVariogram
    from geomagkrig.variogram.experimental import experimental_variogram
    from geomagkrig.variogram.fitters import Fitter
    from geomagkrig.variogram.fitting import VariogramFit
    from geomagkrig.variogram.models import VariogramModel

# Loaded on first use, so that the command line starts without the scientific stack.
_HOMES = {
    "IDW": "interpolate.idw",
    "Kriging": "interpolate.kriging",
    "RBF": "interpolate.rbf",
    "clip_grid": "io.polygons",
    "example_survey": "io.example",
    "write_example": "io.example",
    "write_grid": "io.rasters.writing",
    "read_survey": "io.reading",
    "despike": "processing.despiking",
    "level": "processing.levelling",
    "Survey": "survey.survey",
    "compare": "validation.comparison",
    "compare_fitters": "validation.study",
    "VariogramModel": "variogram.models",
    "ExperimentalVariogram": "variogram.bins",
    "experimental_variogram": "variogram.experimental",
    "Fitter": "variogram.fitters",
    "VariogramFit": "variogram.fitting",
    "fit_variogram": "interpolate.stationary.model_choice",
    "read_base": "io.readings.base_stations",
    "write_survey": "io.formats.own_files",
    "read_grid": "io.rasters.reading",
    "remove_diurnal": "processing.diurnal",
    "remove_igrf": "processing.igrf",
    "remove_lag": "processing.lag",
    "microlevel": "processing.microlevelling",
    "clean": "processing.cleaning",
    "reduce_to_pole": "grid.transforms",
    "vertical_derivative": "grid.transforms",
    "horizontal_gradient": "grid.transforms",
    "derived_maps": "grid.transforms",
    "residual": "grid.transforms",
    "tilt": "grid.transforms",
    "analytic_signal": "grid.transforms",
    "upward_continuation": "grid.transforms",
    "write_report": "report.html",
    "write_map": "report.sheet",
    "find_targets": "targets.listing",
    "write_targets": "targets.files",
    "predict_at": "io.points",
    "exclude": "io.exclusion",
    "filter_lines": "processing.filtering",
}
_MODULES = {"figures": "report.figures", "swarm": "swarm"}

__all__ = [
    "IDW",
    "RBF",
    "ExperimentalVariogram",
    "Fitter",
    "GeomagkrigWarning",
    "InputError",
    "Kriging",
    "Survey",
    "VariogramFit",
    "VariogramModel",
    "__version__",
    "analytic_signal",
    "clean",
    "clip_grid",
    "compare",
    "compare_fitters",
    "derived_maps",
    "despike",
    "example_survey",
    "exclude",
    "experimental_variogram",
    "figures",
    "filter_lines",
    "find_targets",
    "fit_variogram",
    "horizontal_gradient",
    "level",
    "microlevel",
    "predict_at",
    "read_base",
    "read_grid",
    "read_survey",
    "reduce_to_pole",
    "remove_diurnal",
    "remove_igrf",
    "remove_lag",
    "residual",
    "swarm",
    "tilt",
    "upward_continuation",
    "vertical_derivative",
    "write_example",
    "write_grid",
    "write_map",
    "write_report",
    "write_survey",
    "write_targets",
]


def __getattr__(name: str) -> Any:
    if name in _MODULES:
        return import_module(f"geomagkrig.{_MODULES[name]}")
    if name not in _HOMES:
        raise AttributeError(f"module 'geomagkrig' has no attribute {name!r}")
    return getattr(import_module(f"geomagkrig.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
