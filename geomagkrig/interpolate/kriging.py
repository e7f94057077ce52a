"""Kriging: the options, and the solver that follows from them."""

from __future__ import annotations

import os
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from numbers import Real
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from geomagkrig._arrays import Floats
from geomagkrig.columns import map_rows
from geomagkrig.errors import InputError, option, require_positive, warn
from geomagkrig.grid.raster import Raster
from geomagkrig.grid.stream import GridStream, Layers
from geomagkrig.interpolate.adaptive.model import AdaptiveModel
from geomagkrig.interpolate.estimator import Estimator
from geomagkrig.interpolate.execution import simulation
from geomagkrig.interpolate.execution.jobs import Mosaic
from geomagkrig.interpolate.heights.reduction import FEWEST, Heights, has_heights
from geomagkrig.interpolate.neighbourhoods.samples import Samples
from geomagkrig.interpolate.neighbourhoods.sampling import Sampling
from geomagkrig.interpolate.neighbourhoods.zones import Zone, find_zones
from geomagkrig.interpolate.stationary.anisotropy import parse_anisotropy
from geomagkrig.interpolate.stationary.model import StationaryModel
from geomagkrig.interpolate.stationary.model_choice import require_method
from geomagkrig.interpolate.stationary.solver import StationarySolver
from geomagkrig.survey.heights import filled_heights
from geomagkrig.survey.plane import spread_rows
from geomagkrig.survey.survey import Survey, require_area, revised, with_area
from geomagkrig.variogram.experimental import ExperimentalVariogram
from geomagkrig.variogram.fitters import Fitter
from geomagkrig.variogram.fitting import VariogramFit
from geomagkrig.variogram.models import Ellipse, VariogramModel
from geomagkrig.variogram.problem import Objective
from geomagkrig.variogram.shapes import UNBOUNDED
from geomagkrig.variogram.trend import POLYNOMIALS, Trend

if TYPE_CHECKING:
    import xarray as xr


#: The options that choose a kind of kriging other than ordinary kriging at points.
_KINDS = ("trend", "mean", "block")


@dataclass(kw_only=True, eq=False, repr=False)
class Kriging(Estimator):
    """Kriging on overlapping tiles, with the standard deviation of its error.

    With no options, the variogram is chosen by likelihood and follows the local amplitude and
    strike of the field, and the sensor's height is allowed for. Naming a `fitter`, an `objective`,
    a nested `model`, `fix`, `trend`, `mean` or `block` gives classical kriging instead: an
    experimental variogram and one model for the whole survey, by default Gaussian and isotropic.
    The one exception is fitter likelihood with model auto, which spells out the default.

    Parameters
    ----------
    variogram
        A model to use, not fitted. Only if it would swing wildly is its nugget raised.
    model
        gaussian, exponential, spherical, matern32, matern52, cauchy, dipoles, linear or power;
        or auto, to choose among those that suit potential fields. "A+B" is a nested model.
    fitter
        likelihood, ls, de, a swarm such as pso, cfpso or acfpso, or any `Fitter`.
    objective
        What the fitter minimises: those of `fit_variogram`, or cv, the leave-one-out error.
    anisotropy
        local, global, none, or an azimuth and a ratio: (30, 4) or "30:4".
    fix
        Parameters to hold while the rest are fitted, such as {"nugget": 0}.
    trend
        For universal kriging, linear or quadratic. For an external drift, the name of a column of
        the survey; to grid, add a raster of it: "gravity=gravity.tif", or ("gravity", grid).
    mean
        The known mean, for simple kriging.
    block
        Estimate the mean over a square of this side, in metres, around each point.
    surface
        Where the grid lies: a level in metres or a raster (a path or a grid), both in the datum of
        the survey's heights; or "flown", which ignores the heights. By default it lies on a smooth
        surface through them, though classical kriging ignores them.
    seed
        For classical kriging and for `simulate`. The default fit makes no random choice.
    thin
        Average along lines over this many metres first; 0 keeps every sample. By default a sixth
        of the line spacing, and less where that would blur an anomaly.
    threads
        By default, every core. The result does not depend on it.
    scheduler
        The address of a Dask cluster to do the work instead.

    Attributes
    ----------
    variogram_
        The model in use. If it follows the amplitude, that of the local part on typical ground.
    experimental_, fit_
        The experimental variogram and the fit to it; None if the model is given or adapts.

    Examples
    --------
    >>> import geomagkrig as gk
    >>> kriging = gk.Kriging().fit(gk.example_survey())
    >>> value, std = kriging.predict(501_050, 4_201_200, return_std=True)
    >>> bool(std > 0)
    True
    >>> list(kriging.grid(cell=100))
    ['value', 'std', 'strike', 'strike_strength']
    """

    variogram: VariogramModel | None = None
    model: str | None = None
    fitter: str | Fitter | None = None
    objective: Objective | None = None
    anisotropy: str | Ellipse | None = None
    fix: Mapping[str, float] | None = None
    trend: str | tuple[str, Any] | None = None
    mean: float | None = None
    block: float | None = None
    surface: Any = None
    seed: int = 0

    method = "kriging"

    def __post_init__(self) -> None:
        super().__post_init__()
        require_method(self.model, self.fitter, self.objective, self.fix)
        self._require_one_kind()
        parse_anisotropy(self.anisotropy)
        if self.variogram is not None:
            if not isinstance(self.variogram, VariogramModel):
                raise InputError(
                    f"variogram takes a VariogramModel, not {type(self.variogram).__name__}: "
                    "a fit's .model, or VariogramModel.load(path). To name a shape, use model."
                )
            if (self.model, self.fitter, self.objective) != (None, None, None) or self.fix:
                raise InputError(
                    "A given variogram is used as it is. Leave out the model, fitter and "
                    f"objective, and {option('--fix')}."
                )

    def _require_one_kind(self) -> None:
        """Refuse the options of classical kriging that contradict each other."""
        if self.block is not None:
            require_positive("side of a block", self.block)
        if self.mean is not None and not np.isfinite(self.mean):
            raise InputError(f"{option('--mean')} takes a finite number; got {self.mean}.")
        if self.mean is not None and self.trend is not None:
            raise InputError(
                f"{option('--mean')} says that the mean is known, and {option('--trend')} that it "
                "is to be found. Give only one of them."
            )
        names = str(getattr(self.variogram, "name", self.model)).split("+")
        if self.mean is not None and (unbounded := [name for name in names if name in UNBOUNDED]):
            raise InputError(
                f"Simple kriging needs a sill, and the {unbounded[0]} model has none. Choose "
                f"another model, or leave out {option('--mean')}."
            )
        kind = next((key for key in _KINDS if getattr(self, key) is not None), None)
        kind = "model" if kind is None and len(names) > 1 else kind
        if kind and isinstance(self.anisotropy, str) and self.anisotropy == "local":
            raise InputError(
                f"{option('--anisotropy local')} is for ordinary kriging with a single structure. "
                f"With this {option('--' + kind)}, choose global, none or an azimuth and a ratio."
            )
        name, raster = self._trend
        if raster is not None and name in POLYNOMIALS:
            raise InputError(
                f"A {name} trend takes no raster. Give {option('--trend')} only its name."
            )
        if self.block is not None and self._names_a_surface:
            raise InputError(
                f"The mean of a block cannot be continued. Give only one of "
                f"{option('--block')} and {option('--surface')}."
            )
        if isinstance(self.surface, Real) and not np.isfinite(float(self.surface)):
            raise InputError(f"{option('--surface')} takes a finite level; got {self.surface}.")

    def simulate(
        self,
        realisations: int,
        cell: float | str | None = None,
        *,
        region: Sequence[float] | None = None,
        blank: float | None = None,
        like: Any = None,
        to_crs: Any = None,
        seed: int | None = None,
    ) -> xr.Dataset:
        """Draw fields that honour the readings, and differ between them as the true one may.

        They are of the field without the noise of a reading. Their mean tends to the `value` of
        `grid`, and their spread to its `std` once that noise is added.

        Parameters
        ----------
        realisations
            How many fields to draw. All are held in memory.
        cell, region, blank, like, to_crs
            As for `grid`.
        seed
            The same seed and number of realisations give the same fields. By default the
            estimator's own.

        Returns
        -------
        xarray.Dataset
            `value` on (realisation, northing, easting), in the units of the survey.

        Examples
        --------
        >>> import geomagkrig as gk
        >>> fields = gk.Kriging().fit(gk.example_survey()).simulate(10, cell=100)
        >>> chance = (fields["value"] > 100).mean("realisation")
        >>> chance.dims
        ('northing', 'easting')
        """
        if not (isinstance(realisations, int | np.integer) and realisations > 0):
            raise InputError(f"realisations is a whole number, 1 or more; got {realisations!r}.")
        stream = self.stream(cell, region=region, blank=blank, like=like, to_crs=to_crs)
        fields = np.empty((realisations, stream.lattice.rows, stream.lattice.columns))
        for number, field in enumerate(self._realisations(stream, realisations, blank, seed)):
            fields[number] = field
        grid = replace(stream, layers={"value": stream.layers["value"]}).label({"value": fields[0]})
        value = ("realisation", *grid["value"].dims), fields, grid["value"].attrs
        return grid.assign(value=value).assign_coords(realisation=np.arange(realisations))

    def _realisations(
        self, stream: GridStream, count: int, blank: float | None, seed: int | None
    ) -> Iterator[Floats]:
        seed = self.seed if seed is None else seed
        return simulation.realisations(
            self._fitted(), stream.lattice, blank, count, seed, self._run
        )

    @property
    def _models_line_errors(self) -> bool:
        """Whether the options leave the model to the default, which adapts it."""
        automatic = self.fitter is None or (self.fitter == "likelihood" and self.model == "auto")
        chosen = self.variogram, self.objective, self.fix or None, self.trend, self.mean, self.block
        is_single = self.model not in UNBOUNDED and "+" not in (self.model or "")
        return automatic and is_single and all(each is None for each in chosen)

    @property
    def _trend(self) -> tuple[str | None, Any]:
        """Its name, and the raster of its covariate if that was given."""
        if self.trend is None or isinstance(self.trend, str):
            name, _, raster = (self.trend or "").partition("=")
            return name or None, raster or None
        return self.trend[0], self.trend[1]

    @property
    def _covariate(self) -> str:
        name = self._trend[0]
        return "" if name is None or name in POLYNOMIALS else name

    @property
    def _names_a_surface(self) -> bool:
        return not (
            self.surface is None or (isinstance(self.surface, str) and self.surface == "flown")
        )

    @property
    def _surface_name(self) -> str:
        if not self._names_a_surface:
            return (
                f"smooth, through the {self._heights.column}s"
                if self._heights and self._heights.share
                else "flown"
            )
        if isinstance(self.surface, Real):
            return f"{float(self.surface):g} m"
        return (
            Path(self.surface).name
            if isinstance(self.surface, str | os.PathLike)
            else "a given grid"
        )

    def _stored_params(self) -> dict[str, Any]:
        params = self.get_params()
        if not self._models_line_errors:  # A fitter or an objective may be the user's own code.
            params |= dict.fromkeys(("model", "fitter", "objective", "fix"))
            is_local = isinstance(self.anisotropy, str) and self.anisotropy == "local"
            params |= {"variogram": self.variogram_, "anisotropy": "local" if is_local else None}
        inputs = self._fitted().inputs
        if isinstance(inputs.get("height"), Raster):
            params["surface"] = inputs["height"]
        return params | (
            {"trend": (self._covariate, inputs["covariate"])} if "covariate" in inputs else {}
        )

    def _spread(self, survey: Survey) -> Survey:
        if self._covariate:
            Trend.of(survey, self._covariate)  # It refuses a column that cannot serve.
            survey = revised(survey, covariate=survey.columns[self._covariate])
        if self._models_line_errors:
            hint = f" To krige at points along one line, name a {option('--fitter')}."
            require_area(survey, on_one_line=hint)
        return with_area(survey)

    def _on_one_surface(self, survey: Survey) -> tuple[Survey, list[Zone]]:
        self._heights: Heights | None = None
        self._height_words: dict[str, str] = {}
        named = self._names_a_surface
        if named and not has_heights(survey):
            raise InputError(
                f"{option('--surface')} needs the sensor's height at most readings. Name its "
                f"column with {option('--height')}."
            )
        is_default = self.surface is None and self._models_line_errors and len(survey) >= FEWEST
        if not (named or (is_default and has_heights(survey) and np.ptp(survey.value) > 0)):
            return super()._on_one_surface(survey)
        zones = find_zones(revised(survey, height=filled_heights(survey, survey.height)))
        self._heights = Heights.measure(
            survey, zones, self._levels.line_variance, self._run, by_physics=named
        )
        self._height_words = self._heights.describe(survey, by_physics=named)
        if self._heights.share or not self._models_line_errors:
            return super()._on_one_surface(self._as_fitted(survey))
        return survey, [replace(zone, survey=revised(zone.survey, height=None)) for zone in zones]

    def _as_fitted(self, survey: Survey) -> Survey:
        if not (
            self._heights and self._heights.share and has_heights(survey, self._heights.column)
        ):
            return survey
        # The readings now lie on one surface, so no later step may allow for their heights again.
        return revised(self._heights.reduced(survey, self._run), height=None, clearance=None)

    def _samples(self, sampling: Sampling) -> Samples:
        if self._models_line_errors:
            return sampling.with_errors(sampling.thinned[0])
        if not self._covariate:
            return sampling.plain
        thinned = sampling.thinned[0]
        covariate = sampling.without_conflicts(revised(thinned, value=thinned.columns["covariate"]))
        pairs = map_rows(lambda *pair: np.column_stack(pair), sampling.plain.value, covariate.value)
        return replace(sampling.plain, value=pairs)

    def _check(self, survey: Survey) -> None:
        if self.block is None:  # The mean of a block is meant to miss a peak.
            super()._check(survey)

    def _given(self, mosaic: Mosaic, easting: Floats, northing: Floats, given: Layers) -> Layers:
        inputs = mosaic.inputs_at(easting, northing)
        if self._covariate and "covariate" not in given | inputs:
            raise InputError(
                f"The trend follows {self._covariate!r}, so that is needed at every point too. "
                f"Give it as a column of the points, or give {option('--trend')} its raster, as in "
                f"{self._covariate}=RASTER."
            )
        if mosaic.heights and self._heights and "height" in given:
            self._heights.warn_of_descent(easting, northing, given["height"], "The points lie")
            given = given | {
                "height": np.where(
                    np.isnan(given["height"]), inputs.get("height", np.nan), given["height"]
                )
            }
        given = inputs | given
        return {
            name: each for name, each in given.items() if name != "covariate" or self._covariate
        }

    def _showing(self, layers: Iterable[str]) -> Mosaic:
        if self._covariate and "covariate" not in self._fitted().inputs:
            raise InputError(
                f"The trend follows {self._covariate!r}, so a grid needs that at every cell. Give "
                f"{option('--trend')} its raster, as in {self._covariate}=RASTER."
            )
        return super()._showing(layers)

    def _prepare(self, survey: Survey, samplings: list[Sampling]) -> Mosaic:
        anisotropy, inputs = parse_anisotropy(self.anisotropy), self._inputs(survey)
        self._model: AdaptiveModel | StationaryModel
        self.experimental_: ExperimentalVariogram | None = None
        self.fit_: VariogramFit | None = None
        if self._models_line_errors and AdaptiveModel.suits(samplings):
            self._model = AdaptiveModel.fit(
                survey, samplings, self.model, anisotropy, self._levels.line_variance, self._run
            )
            self.variogram_ = replace(self._model.variogram, is_local_part=True)
            mosaic = replace(Mosaic.of(self._model.jobs), levels=self._levels.uncertainty)
            return replace(mosaic, heights=self._heights, inputs=inputs)

        if self.variogram is not None and self.variogram.is_local_part:
            warn(
                "This variogram is only the local part of the default model, on typical ground. "
                "Alone it gives another map, with too small an error. Leave it out to get the "
                "default's map, or keep the whole of a fitted estimator with its save method."
            )
        trend = "covariate" if self._covariate else self._trend[0]
        is_open = self.variogram is None and self.fitter is None
        fitter = "ls" if is_open and (self.mean, self.block) != (None, None) else self.fitter
        chain = self.variogram, anisotropy, self.model, fitter, self.objective, self.seed
        self._model = StationaryModel.fit(survey, samplings, *chain, fix=self.fix, trend=trend)
        self.experimental_, self.fit_ = self._model.experimental, self._model.curve_fit
        if anisotropy == "local":
            self._model = AdaptiveModel.with_strike(survey, samplings, self._model, self._run)
        self.variogram_, jobs = self._model.variogram, self._model.jobs
        if any(getattr(self, key) is not None for key in _KINDS):
            columns = Trend.of(survey, trend) if trend else None
            slopes = tuple(columns.coefficients(survey)[1:]) if columns else ()
            for number, (job, each) in enumerate(zip(jobs, samplings, strict=True)):
                solver = StationarySolver(
                    self.variogram_, job.frame, columns, slopes, self.mean, self.block
                )
                jobs[number] = replace(
                    job, solver=solver, samples=self._samples(each), margin=solver.margin
                )
        return replace(Mosaic.of(jobs), heights=self._heights, inputs=inputs)

    def _inputs(self, survey: Survey) -> dict[str, float | Raster]:
        """The surface and the covariate, wherever they were given for the whole ground."""
        inputs: dict[str, float | Raster] = {}
        if (raster := self._trend[1]) is not None:
            inputs["covariate"] = Raster.of(raster, survey.crs, self._covariate)
        if not (self._names_a_surface and self._heights):
            return inputs
        rows = spread_rows(len(survey), 20_000)
        east, north = np.asarray(survey.easting[rows]), np.asarray(survey.northing[rows])
        if isinstance(self.surface, Real):
            inputs["height"] = float(self.surface)
            height = np.full(len(rows), float(self.surface))
        else:
            inputs["height"] = surface = Raster.of(self.surface, survey.crs, "surface")
            if (missing := np.isnan(height := surface(east, north))).all():
                raise InputError(
                    f"The raster of {option('--surface')} misses the survey. Check its CRS."
                )
            if missing.any():
                warn(
                    f"The raster of {option('--surface')} has no height at {missing.mean():.1%} of "
                    "the readings, so the grid is blank there."
                )
        self._heights.warn_of_descent(east, north, height, "The surface lies")
        return inputs

    def _choices(self) -> tuple[dict[str, str], dict[str, Any]]:
        model = self.variogram_
        fitter = self.fit_.fitter if self.fit_ else None if self.variogram else "likelihood"
        words = {
            "Method": self._method_in_words(),
            "Variogram": f"{model} ({f'fitted by {fitter}' if fitter else 'as given'})",
            "Anisotropy": f"{model.azimuth:g}:{model.ratio:g}" if model.ratio > 1 else "none",
        }
        parameters = {
            "variogram": {"name": model.name, **model.parameters},
            "fitter": fitter,
            "objective": getattr(
                self.objective, "__name__", self.objective and str(self.objective)
            ),
            "anisotropy": words["Anisotropy"],
            "amplitude": "constant",
            "seed": self.seed,
        }
        if parse_anisotropy(self.anisotropy) == "global" and model.ratio == 1:
            words["Anisotropy"] += ": no single strike fits better"
        kinds = {"trend": self._trend[0], "mean": self.mean, "block": self.block}
        parameters |= {key: given for key, given in kinds.items() if given is not None}
        self._model.describe(words, parameters)
        if self._names_a_surface:
            words["Surface"] = f"the field is continued to {self._surface_name}"
        return words | self._height_words, parameters

    def _method_in_words(self) -> str:
        words = (
            "ordinary kriging"
            if self.mean is None
            else f"simple kriging with a mean of {self.mean:g}"
        )
        if self._covariate:
            words = f"kriging with {self._covariate} as an external drift"
        elif self.trend:
            words = f"universal kriging with a {self._trend[0]} trend"
        return words + (f", of blocks {self.block:g} m wide" if self.block else "")
