"""Kriging: the options, and the solver that follows from them."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from geomagkrig._arrays import Floats
from geomagkrig.errors import InputError, option, warn
from geomagkrig.grid.stream import GridStream, Layers
from geomagkrig.interpolate.adaptive.model import AdaptiveModel
from geomagkrig.interpolate.estimator import Estimator
from geomagkrig.interpolate.execution import simulation
from geomagkrig.interpolate.execution.jobs import Job, Mosaic
from geomagkrig.interpolate.heights.choice import SurfaceChoice
from geomagkrig.interpolate.heights.reduction import Heights
from geomagkrig.interpolate.neighbourhoods.samples import Samples
from geomagkrig.interpolate.neighbourhoods.sampling import Sampling
from geomagkrig.interpolate.neighbourhoods.zones import Zone, find_zones
from geomagkrig.interpolate.stationary.anisotropy import parse_anisotropy
from geomagkrig.interpolate.stationary.kinds import Kind
from geomagkrig.interpolate.stationary.model import StationaryModel
from geomagkrig.interpolate.stationary.model_choice import require_method
from geomagkrig.survey.heights import filled_heights
from geomagkrig.survey.survey import Survey, require_area, revised, with_area
from geomagkrig.variogram.bins import ExperimentalVariogram
from geomagkrig.variogram.fitters import Fitter
from geomagkrig.variogram.fitting import VariogramFit
from geomagkrig.variogram.models import Ellipse, VariogramModel
from geomagkrig.variogram.problem import Objective
from geomagkrig.variogram.shapes import UNBOUNDED

if TYPE_CHECKING:
    import xarray as xr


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
        name = str(getattr(self.variogram, "name", self.model))
        self._kind, self._choice = (
            Kind.of(self.trend, self.mean, self.block),
            SurfaceChoice(self.surface),
        )
        self._kind.require_sound(name, parse_anisotropy(self.anisotropy))
        if self.block is not None and self._choice.is_named:
            raise InputError(
                "The mean of a block cannot be continued. Give only one of "
                f"{option('--block')} and {option('--surface')}."
            )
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
        is_open = self.variogram is None and self.objective is None and not self.fix
        is_single = self.model not in UNBOUNDED and "+" not in (self.model or "")
        return automatic and is_open and is_single and not self._kind.options

    @property
    def _covariate(self) -> str:
        return self._kind.covariate

    @property
    def _surface_name(self) -> str:
        return self._choice.name(self._heights)

    def _stored_params(self) -> dict[str, Any]:
        params, inputs = self.get_params(), self._fitted().inputs
        if not self._models_line_errors:  # A fitter or an objective may be the user's own code.
            params |= dict.fromkeys(("model", "fitter", "objective", "fix"))
            local = "local" if parse_anisotropy(self.anisotropy) == "local" else None
            params |= {"variogram": self.variogram_, "anisotropy": local}
        if "covariate" in inputs:
            params["trend"] = self._covariate, inputs["covariate"]
        return params | {"surface": inputs.get("height", self.surface)}

    def _spread(self, survey: Survey) -> Survey:
        if self._models_line_errors:
            hint = f" To krige at points along one line, name a {option('--fitter')}."
            require_area(survey, on_one_line=hint)
        return with_area(self._kind.with_covariate(survey))

    def _on_one_surface(self, survey: Survey) -> tuple[Survey, list[Zone]]:
        self._heights: Heights | None = None
        self._height_words: dict[str, str] = {}
        if not self._choice.uses_heights(survey, by_default=self._models_line_errors):
            return super()._on_one_surface(survey)
        zones = find_zones(revised(survey, height=filled_heights(survey, survey.height)))
        level, named = self._levels.line_variance, self._choice.is_named
        self._heights = Heights.measure(survey, zones, level, self._run, by_physics=named)
        self._height_words = self._heights.describe(survey, by_physics=named)
        if self._heights.share:
            return super()._on_one_surface(self._as_fitted(survey))
        return survey, [replace(zone, survey=revised(zone.survey, height=None)) for zone in zones]

    def _as_fitted(self, survey: Survey) -> Survey:
        return self._heights.reduced(survey, self._run) if self._heights else survey

    def _samples(self, sampling: Sampling) -> Samples:
        if self._models_line_errors:
            return sampling.with_errors(sampling.thinned[0])
        return self._kind.samples(sampling)

    def _check(self, survey: Survey) -> None:
        if self.block is None:  # The mean of a block is meant to miss a peak.
            super()._check(survey)

    def _given(self, mosaic: Mosaic, easting: Floats, northing: Floats, given: Layers) -> Layers:
        inputs = mosaic.inputs_at(easting, northing)
        self._kind.require_covariate("covariate" in given | inputs)
        if mosaic.heights and self._heights and (height := given.get("height")) is not None:
            self._heights.warn_of_descent(easting, northing, height, "The points lie")
            given = given | {
                "height": np.where(np.isnan(height), inputs.get("height", np.nan), height)
            }
        return {k: v for k, v in (inputs | given).items() if k != "covariate" or self._covariate}

    def _showing(self, layers: Iterable[str]) -> Mosaic:
        self._kind.require_covariate("covariate" in self._fitted().inputs)
        return super()._showing(layers)

    def _prepare(self, survey: Survey, samplings: list[Sampling]) -> Mosaic:
        inputs = self._kind.inputs(survey) | self._choice.inputs(survey, self._heights)
        self._model: AdaptiveModel | StationaryModel
        self.experimental_: ExperimentalVariogram | None = None
        self.fit_: VariogramFit | None = None
        if self._models_line_errors and AdaptiveModel.suits(samplings):
            options = self.model, parse_anisotropy(self.anisotropy), self._levels.line_variance
            self._model = AdaptiveModel.fit(survey, samplings, *options, self._run)
            self.variogram_ = replace(self._model.variogram, is_local_part=True)
            mosaic = replace(Mosaic.of(self._model.jobs), levels=self._levels.uncertainty)
        else:
            mosaic = Mosaic.of(self._classical_jobs(survey, samplings))
        return replace(mosaic, heights=self._heights, inputs=inputs)

    def _classical_jobs(self, survey: Survey, samplings: list[Sampling]) -> list[Job]:
        if self.variogram is not None and self.variogram.is_local_part:
            warn(
                "This variogram is only the local part of the default model, on typical ground. "
                "Alone it gives another map, with too small an error. Leave it out to get the "
                "default's map, or keep the whole of a fitted estimator with its save method."
            )
        anisotropy, kind = parse_anisotropy(self.anisotropy), self._kind
        fitter = self.fitter or ("ls" if kind.options and self.variogram is None else None)
        chain = self.variogram, anisotropy, self.model, fitter, self.objective, self.seed
        self._model = StationaryModel.fit(
            survey, samplings, *chain, fix=self.fix, trend=kind.fitted_trend
        )
        self.experimental_, self.fit_ = self._model.experimental, self._model.curve_fit
        if anisotropy == "local":
            self._model = AdaptiveModel.with_strike(survey, samplings, self._model, self._run)
        self.variogram_ = self._model.variogram
        return kind.jobs(survey, samplings, self.variogram_) if kind.options else self._model.jobs

    def _choices(self) -> tuple[dict[str, str], dict[str, Any]]:
        model = self.variogram_
        fitter = self.fit_.fitter if self.fit_ else None if self.variogram else "likelihood"
        words = {
            "Method": str(self._kind),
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
            **self._kind.options,
        }
        if parse_anisotropy(self.anisotropy) == "global" and model.ratio == 1:
            words["Anisotropy"] += ": no single strike fits better"
        self._model.describe(words, parameters)
        if self._choice.is_named:
            words["Surface"] = f"the field is continued to {self._surface_name}"
        return words | self._height_words, parameters
