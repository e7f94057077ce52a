"""The methods that can be compared, and their names."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Any, Protocol, Self

import numpy as np

from geomagkrig._arrays import Floats, Ints
from geomagkrig.errors import InputError, option, require_choice
from geomagkrig.grid.stream import Layers
from geomagkrig.interpolate.estimator import Estimator
from geomagkrig.interpolate.idw import IDW
from geomagkrig.interpolate.kriging import Kriging
from geomagkrig.interpolate.rbf import RBF
from geomagkrig.survey.lines.thinning import merge_repeats, thin
from geomagkrig.survey.survey import Survey
from geomagkrig.variogram.fitters import Fitter, find_fitter, fitter_names, name_of

#: PyKrige inverts one matrix of all the points, so its time grows with the cube of this.
MAX_POINTS = 5000
#: Targets in one call: PyKrige holds several arrays of targets × points.
BATCH = 4000
#: PyKrige fits over every lag in the survey; of its models, this one suffered least from that.
MODEL = "exponential"


@dataclass
class PyKrige:
    """PyKrige's ordinary kriging with its own variogram fit, on samples averaged along lines."""

    thin: float | None = None

    def clone(self, **changes: Any) -> Self:
        return replace(self, **changes)

    def fit(self, survey: Survey) -> Self:
        from pykrige.ok import OrdinaryKriging

        distance = survey.geometry.spacing / 8 if self.thin is None else self.thin
        points, _ = merge_repeats(thin(survey, distance) if distance else survey)
        if len(points) > MAX_POINTS:
            raise InputError(
                f"PyKrige solves all points at once and is allowed {MAX_POINTS:,}; this survey "
                f"leaves {len(points):,}. Give a longer {option('--thin')} or a piece of the "
                "survey, or leave pykrige out."
            )
        if not np.ptp(points.value):
            raise InputError("PyKrige cannot fit a variogram to a constant. Leave pykrige out.")
        self.kriging_ = OrdinaryKriging(
            points.easting, points.northing, points.value, MODEL, nlags=50, weight=True
        )
        return self

    def predict_layers(self, easting: Floats, northing: Floats) -> Layers:
        batches = np.array_split(np.stack([easting, northing]), len(easting) // BATCH + 1, axis=1)
        value, variance = np.hstack([self.kriging_.execute("points", *xy) for xy in batches])
        return {"value": np.asarray(value), "std": np.sqrt(np.asarray(variance).clip(0))}

    def leave_one_out(self, survey: Survey, indices: Ints) -> Layers:
        raise InputError(
            f"PyKrige has no closed-form leave-one-out. Use {option('--split kfold')}."
        )

    def summary(self) -> dict[str, str]:
        sill, reach, nugget = self.kriging_.variogram_model_parameters
        parameters = f"partial sill {sill:.4g}, PyKrige's range {reach:.4g} m, nugget {nugget:.4g}"
        return {"Variogram": f"{MODEL}, {parameters}"}


PAPER_FITTERS = ("ls", "pso", "cfpso", "acfpso")
DEFAULT_METHODS = ("idw", "rbf", "kriging", *(f"{fitter}-kriging" for fitter in PAPER_FITTERS))


class Method(Protocol):
    """What a comparison needs of an estimator."""

    def clone(self, **changes: Any) -> Method: ...
    def fit(self, survey: Survey) -> Any: ...
    def predict_layers(self, easting: Floats, northing: Floats) -> Layers: ...
    def leave_one_out(self, survey: Survey, indices: Ints) -> Layers: ...
    def summary(self) -> dict[str, str]: ...


def named_methods(names: Iterable[str], kriging: Estimator) -> dict[str, Method]:
    """An estimator for each name. Each FITTER-kriging is `kriging` with that fitter."""
    shared: dict[str, Any] = {
        key: getattr(kriging, key) for key in ("thin", "threads", "scheduler")
    }
    known: dict[str, Method] = {"idw": IDW(**shared), "rbf": RBF(**shared), "kriging": kriging}
    fitters = {f"{fitter}-kriging": fitter for fitter in [*fitter_names(), "likelihood"]}
    every = [*known, *fitters]
    known["pykrige"] = PyKrige(thin=kriging.thin)

    methods = {}
    for given in names:
        require_choice("method", given, [*every, "pykrige", "all"])
        for name in every if given == "all" else [given]:
            methods[name] = known[name] if name in known else _fitted_by(fitters[name], kriging)
    return methods


def _fitted_by(fitter: str, kriging: Estimator) -> Estimator:
    """An objective that is set for the other fitters does not apply to likelihood."""
    own_objective = {"objective": None} if fitter == "likelihood" else {}
    return kriging.clone(fitter=fitter, variogram=None, **own_objective)


def reseeded(method: Any, step: int) -> Method:
    """The method with a later seed. A kriging draws the same pairs, so only its fitter varies."""
    if not isinstance(method, Kriging):
        return method.clone(seed=method.seed + step)
    if method.fitter is None or method.fitter == "likelihood":
        return method.clone()
    return method.clone(fitter=_Reseeded(name_of(method.fitter), find_fitter(method.fitter), step))


@dataclass(frozen=True)
class _Reseeded:
    name: str
    fitter: Fitter
    step: int

    def __call__(self, problem: Any, seed: int) -> Any:
        return self.fitter(problem, seed + self.step)
