"""The contract that kriging and its baselines share: fit, predict and grid."""

from __future__ import annotations

import json
import os
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, fields, replace
from functools import partial
from typing import TYPE_CHECKING, Any, ClassVar, Literal, Self, overload

import numpy as np
from numpy.typing import ArrayLike

from geomagkrig._arrays import Floats, Ints, as_floats
from geomagkrig._files import PathLike
from geomagkrig._html import fact_table
from geomagkrig._progress import progress
from geomagkrig.errors import InputError, require_choice, require_positive
from geomagkrig.grid.derived import Request
from geomagkrig.grid.lattice import Lattice, Window
from geomagkrig.grid.placement import choose_lattice, from_grid_north
from geomagkrig.grid.stream import GridStream, Layers, describe_layers
from geomagkrig.interpolate import storage
from geomagkrig.interpolate.execution.jobs import (
    ONE_SYSTEM,
    GridBlock,
    Mosaic,
    block_side,
    point_blocks,
)
from geomagkrig.interpolate.execution.record import FitRecord
from geomagkrig.interpolate.execution.safety import Overshoot, warn_of_misses
from geomagkrig.interpolate.execution.threads import (
    Result,
    in_threads,
    mapper,
    single_threaded_blas,
)
from geomagkrig.interpolate.neighbourhoods.samples import Samples
from geomagkrig.interpolate.neighbourhoods.sampling import Sampling
from geomagkrig.interpolate.neighbourhoods.zones import Zone, find_zones
from geomagkrig.processing.checks import warn_of_faults
from geomagkrig.survey.crs import check_not_degrees
from geomagkrig.survey.survey import Survey, require_area, require_survey, revised

if TYPE_CHECKING:
    import pandas as pd
    import xarray as xr


#: Metres. A coordinate beyond this is a dummy.
_OFF_THE_EARTH = 1e9


@dataclass(kw_only=True, eq=False, repr=False)
class Estimator(ABC):
    """Turns a survey into values anywhere. `Kriging` describes the options."""

    thin: float | None = None
    threads: int | None = None
    scheduler: str | None = None

    method: ClassVar[str]
    _sharp: ClassVar[bool] = True
    #: For scikit-learn before 1.6.
    _estimator_type: ClassVar[str] = "regressor"

    def __post_init__(self) -> None:
        if self.thin is not None:
            require_positive("thinning distance", self.thin, or_zero=True)
        if self.threads is not None:
            require_positive("number of threads", self.threads)
        self._mosaic: Mosaic | None = None

    @abstractmethod
    def _prepare(self, survey: Survey, samplings: list[Sampling]) -> Mosaic:
        """Make the method's own choices, and return the work that follows in each zone."""

    @abstractmethod
    def _choices(self) -> tuple[dict[str, str], dict[str, Any]]:
        """What the method chose: in words, and as parameters for a raster's tags."""

    def fit(
        self, survey: Survey | pd.DataFrame | PathLike | ArrayLike, y: ArrayLike | None = None
    ) -> Self:
        """Thin the survey, merge repeated positions, and choose whatever was left open.

        Parameters
        ----------
        survey
            A `Survey`, or a DataFrame or a path that `read_survey` can read with no options. With
            `y`, it is scikit-learn's X: a row for each reading, of easting and northing in metres.
            A third column is the height, or the covariate if the trend names one.
        y
            The field at each row of X.
        """
        if y is not None:
            east, north, given = self._unpacked(survey)
            columns = {
                self._covariate if name == "covariate" else name: c for name, c in given.items()
            }
            survey = revised(Survey(east, north, y), **columns)
        elif isinstance(survey, str | os.PathLike) or hasattr(survey, "iloc"):
            from geomagkrig.io.reading import read_survey

            survey = read_survey(survey, covariates=[self._covariate] if self._covariate else ())
        require_survey(survey)
        assert isinstance(survey, Survey)
        self._mosaic, self._survey = None, survey
        with single_threaded_blas():
            spread = self._spread(survey)
            self._levels = warn_of_faults(spread, ties=not self._models_line_errors)
            prepared, zones = self._on_one_surface(spread)
            samplings = [
                Sampling(zone, self.thin, self._sharp, mapper(self._run)) for zone in zones
            ]
            mosaic = self._prepare(prepared, samplings)
        self._record = FitRecord.of(prepared, samplings, mosaic)
        self._mosaic = mosaic
        self._check(prepared)
        return self

    @overload
    def predict(
        self,
        easting: ArrayLike,
        northing: ArrayLike | None = None,
        *,
        return_std: Literal[False] = False,
        **given: ArrayLike | None,
    ) -> Floats: ...

    @overload
    def predict(
        self,
        easting: ArrayLike,
        northing: ArrayLike | None = None,
        *,
        return_std: Literal[True],
        **given: ArrayLike | None,
    ) -> tuple[Floats, Floats]: ...

    def predict(
        self,
        easting: ArrayLike,
        northing: ArrayLike | None = None,
        *,
        return_std: bool = False,
        **given: ArrayLike | None,
    ) -> Floats | tuple[Floats, Floats]:
        """The field at positions in metres, however far from the data; NaN where one is NaN.

        Parameters
        ----------
        easting, northing
            The positions. Without `northing`, the first is scikit-learn's X, as `fit` takes it.
        return_std
            For kriging: also return the standard deviation of each error.
        **given
            `height`, `clearance` or `covariate`, as for `predict_layers`.
        """
        if return_std and "std" not in self._fitted().layers:
            raise InputError(f"{type(self).__name__} has no standard deviation. Use Kriging.")
        if northing is None:
            easting, northing, third = self._unpacked(easting)
            given = {**third, **given}
        layers = self.predict_layers(easting, northing, **given)
        return (layers["value"], layers["std"]) if return_std else layers["value"]

    def predict_layers(
        self,
        easting: ArrayLike,
        northing: ArrayLike,
        *,
        height: ArrayLike | None = None,
        clearance: ArrayLike | None = None,
        covariate: ArrayLike | None = None,
    ) -> Layers:
        """Every layer that `grid` gives, by name, at these positions.

        Parameters
        ----------
        easting, northing
            In metres.
        height, clearance
            Of each position, measured as the survey's columns of those names are. Without them, or
            where they are NaN, the position lies on the surface of the grid. A method that does
            not use heights ignores them.
        covariate
            Its value at each position, if the trend names one and has no raster of it.
        """
        mosaic = self._fitted()
        named = {"height": height, "clearance": clearance, "covariate": covariate}
        given = {name: each for name, each in named.items() if each is not None}
        east, north, *columns = _broadcast(easting, northing, *given.values())
        check_not_degrees(east, north, self._record.crs, self._record.region)
        return self._at_points(mosaic, east, north, dict(zip(given, columns, strict=True)))

    def score(self, X: ArrayLike, y: ArrayLike) -> float:
        """The coefficient of determination R² of `predict(X)`, as scikit-learn asks for it."""
        y = as_floats(y).ravel()
        return float(1 - np.mean((self.predict(X) - y) ** 2) / np.var(y))

    def leave_one_out(self, survey: Survey, indices: ArrayLike) -> Layers:
        """Predict these samples of `survey`, each from all the others, unthinned.

        What `fit` chose is kept. Samples that share a position are left out together.
        """
        fitted, at = self._fitted(), np.asarray(indices)
        prepared = self._as_fitted(self._spread(survey))
        zones, jobs = find_zones(prepared, divide=len(fitted.jobs) > 1), []
        for job in fitted.jobs:
            zone = min(zones, key=lambda zone: zone.frame.unlikeness(job.frame))
            samples = self._samples(
                Sampling(Zone(zone.survey, job.frame, None, (), zone.blank), thin=0)
            )
            whole = job.whole and len(samples) <= ONE_SYSTEM
            jobs.append(replace(job, samples=samples, whole=whole))
        east, north, given = survey.easting[at], survey.northing[at], _covariate_at(prepared, at)
        layers = self._at_points(Mosaic.of(jobs), east, north, given, leave_out=True)
        return layers | {"value": layers["value"] + (survey.value[at] - prepared.value[at])}

    def save(self, path: PathLike) -> None:
        """Write this fitted estimator to a file, from which `load` gives the same map.

        The file holds the options and the readings, as JSON and plain arrays. It runs no code.
        """
        self._fitted()
        storage.save(self, self._survey, self._stored_params(), path)

    @classmethod
    def load(cls, path: PathLike) -> Self:
        """Read a file that `save` wrote, and fit its readings again; warn if the map differs."""
        return storage.load(cls, path)

    def grid(
        self,
        cell: float | str | None = None,
        *,
        region: Sequence[float] | None = None,
        blank: float | None = None,
        like: Any = None,
        to_crs: Any = None,
        chunks: int | None = None,
        layers: str | Iterable[str] = (),
        field: Sequence[float] | None = None,
        date: Any = None,
        realisations: int | None = None,
    ) -> xr.Dataset:
        """A Dataset on (northing, easting): `value`, and for kriging `std` and perhaps the strike.

        Parameters
        ----------
        cell
            In metres. By default a round number near a quarter of the line spacing. Cells of
            degrees may also be given with a unit, as in GMT: "0.001d" or "3s".
        region
            West, east, south and north, in the grid's coordinates, the survey's metres or degrees.
            By default that of the samples.
        blank
            Cells further than this many metres from a sample are NaN; `numpy.inf` keeps all. By
            default a little over the line spacing.
        like
            A grid, or the path of a raster, whose CRS, cell and edges are to be taken.
        to_crs
            The CRS of the cells, such as "EPSG:4326". They are still solved in the survey's metres.
        chunks
            Return a lazy Dask-backed Dataset, in blocks of this many cells a side.
        layers
            Derived maps to add, by the names that `derived_maps` takes. They also see the ground
            that was surveyed around a `region`.
        field, date
            For the layer "rtp", as in `reduce_to_pole`. By default the date is the survey's.
        realisations
            For kriging: add each derived map's error as NAME_std, from this many conditional
            simulations. 50 is usual.
        """
        stream = self.stream(
            cell,
            region=region,
            blank=blank,
            like=like,
            to_crs=to_crs,
            layers=layers,
            field=field,
            date=date,
            realisations=realisations,
        )
        if chunks is None:
            return stream.to_dataset()
        from geomagkrig.interpolate.execution.cluster import lazy_layers

        mosaic = self._showing(stream.layers)
        if set(stream.layers) - set(mosaic.layers):
            raise InputError("Derived maps need the whole grid at once. Leave out chunks.")
        if not (isinstance(chunks, int | np.integer) and chunks > 0):
            raise InputError(f"chunks is a whole number of cells, such as 512; got {chunks!r}.")
        lazy = lazy_layers(mosaic, stream.lattice, _checked_blank(blank), int(chunks))
        return stream.label(from_grid_north(lazy, stream.lattice))

    def stream(
        self,
        cell: float | str | None = None,
        *,
        region: Sequence[float] | None = None,
        blank: float | None = None,
        like: Any = None,
        to_crs: Any = None,
        layers: str | Iterable[str] = (),
        field: Sequence[float] | None = None,
        date: Any = None,
        realisations: int | None = None,
    ) -> GridStream:
        """The same as `grid`, but solved a block at a time as `write_grid` asks for it."""
        self._fitted()
        require_area(self._survey)
        record, blank = self._record, _checked_blank(blank)
        request = Request.of(layers, field, date, realisations)
        lattice = choose_lattice(
            record.region,
            record.crs,
            record.cell,
            cell=cell,
            region=region,
            like=like,
            to_crs=to_crs,
            blank=blank or record.blank,
        )
        seed = getattr(self, "seed", 0)
        return request.of_survey(
            partial(self._stream, self._showing(request.layers), blank=blank),
            partial(self._realisations, blank=blank, seed=seed),
            lattice,
            record.region,
            record.crs,
            seed,
        )

    def _realisations(
        self, stream: GridStream, count: int, blank: float | None, seed: int | None
    ) -> Iterator[Floats]:
        raise NotImplementedError  # Only a method with a standard deviation is asked.

    def _showing(self, layers: Iterable[str]) -> Mosaic:
        mosaic = self._fitted()
        return replace(mosaic, shows_surface="surface" in layers and mosaic.heights is not None)

    def _stream(self, mosaic: Mosaic, lattice: Lattice, blank: float | None) -> GridStream:
        record = self._record
        windows = list(lattice.windows(block_side(lattice, record.unit)))

        def blocks() -> Iterator[tuple[Window, Layers]]:
            results = self._run(GridBlock.cut(mosaic, lattice, window, blank) for window in windows)
            overshoot = Overshoot(record.limits, record.units)
            with progress("Gridding", len(windows), "block") as advance:
                for window, layers in zip(windows, results, strict=True):
                    advance(1)
                    if (blank is None or blank <= mosaic.reach) and "height" not in mosaic.inputs:
                        overshoot.watch(layers["value"], lattice, window)
                    yield window, from_grid_north(layers, lattice)
            overshoot.warn()

        parameters = self._choices()[1] | {
            "thin": record.thin,
            "blank": None if blank == np.inf else blank or record.blank,
        }
        attrs = {
            "method": self.method,
            "parameters": json.dumps(parameters, default=np.generic.item),
            "surface": self._surface_name,
            **lattice.attrs,
            **record.attrs,
        }
        return GridStream(lattice, describe_layers(mosaic.layers, record.units), attrs, blocks)

    def clone(self, **changes: Any) -> Self:
        """An unfitted estimator with the same settings, but for `changes`."""
        return replace(self, **changes)

    def get_params(self, deep: bool = True) -> dict[str, Any]:
        """The settings by name, as scikit-learn's tools ask for them. `deep` changes nothing."""
        return {each.name: getattr(self, each.name) for each in fields(self)}

    def set_params(self, **changes: Any) -> Self:
        """Change settings in place. The estimator must then be fitted again."""
        for name in changes:
            require_choice("parameter", name, self.get_params())
        self.__dict__ = vars(self.clone(**changes))
        return self

    def summary(self) -> dict[str, str]:
        """What `fit` did and chose, in words."""
        self._fitted()
        return self._choices()[0] | self._record.words

    def __sklearn_is_fitted__(self) -> bool:
        return self._mosaic is not None

    def __sklearn_tags__(self) -> Any:
        from sklearn.utils import RegressorTags, Tags, TargetTags

        return Tags("regressor", TargetTags(required=True), regressor_tags=RegressorTags())

    def __repr__(self) -> str:
        changed = (f for f in fields(self) if repr(getattr(self, f.name)) != repr(f.default))
        settings = ", ".join(f"{f.name}={getattr(self, f.name)!r}" for f in changed)
        return f"{type(self).__name__}({settings})"

    def _repr_html_(self) -> str:
        return fact_table(repr(self), self.summary() if self._mosaic else {"Fitted": "not yet"})

    @property
    def _models_line_errors(self) -> bool:
        return False

    @property
    def _covariate(self) -> str:
        """The name of the survey's column that the trend follows, if any."""
        return ""

    @property
    def _surface_name(self) -> str:
        return "flown"

    def _stored_params(self) -> dict[str, Any]:
        return self.get_params()

    def _spread(self, survey: Survey) -> Survey:
        """The survey, if its readings are spread widely enough for this method."""
        require_area(survey)
        return survey

    def _on_one_surface(self, survey: Survey) -> tuple[Survey, list[Zone]]:
        """The readings as they are to be solved, and their zones."""
        # A few readings are one system, in which the scale of the lines does not matter.
        divide = (
            self._models_line_errors or len(survey) > ONE_SYSTEM or bool(survey.geometry.blocks)
        )
        zones = find_zones(revised(survey, height=None), divide=divide)
        return survey, zones

    def _as_fitted(self, survey: Survey) -> Survey:
        """Another survey, treated as `_on_one_surface` treated the fitted one."""
        return survey

    def _samples(self, sampling: Sampling) -> Samples:
        return sampling.plain

    def _check(self, survey: Survey) -> None:
        """Warn if the readings that stand out most are missed, on the surface that they lie on."""
        mosaic = replace(self._fitted(), heights=None, inputs={})

        def predict(rows: Ints) -> Layers:
            east, north = survey.easting[rows], survey.northing[rows]
            return self._at_points(mosaic, east, north, _covariate_at(survey, rows))

        warn_of_misses(survey, predict, is_thinned=self._record.thin > 0)

    def _unpacked(self, table: Any) -> tuple[Floats, Floats, Layers]:
        """scikit-learn's X as easting, northing, and what its third column is."""
        columns = _broadcast(table)[0].T
        if columns.ndim != 2 or len(columns) not in (2, 3):
            raise InputError(
                "X has a row for each point and two or three columns: easting, northing and "
                f"perhaps the height or the covariate. Got the shape {np.shape(table)}."
            )
        third = "covariate" if self._covariate else "height"
        return columns[0], columns[1], dict(zip([third], columns[2:], strict=False))

    def _fitted(self) -> Mosaic:
        if self._mosaic is None:
            raise InputError(f"Call fit(survey) on this {type(self).__name__} first.")
        return self._mosaic

    def _run(self, tasks: Iterable[Callable[[], Result]]) -> Iterator[Result]:
        if self.scheduler is None:
            return in_threads(tasks, self.threads)
        from geomagkrig.interpolate.execution.cluster import on_cluster

        return on_cluster(tasks, self.scheduler)

    def _at_points(
        self, mosaic: Mosaic, east: Floats, north: Floats, given: Layers, *, leave_out: bool = False
    ) -> Layers:
        known = np.flatnonzero((np.abs(east) < _OFF_THE_EARTH) & (np.abs(north) < _OFF_THE_EARTH))
        layers = {name: np.full(east.size, np.nan) for name in mosaic.layers}
        x, y = east.ravel()[known], north.ravel()[known]
        given = self._given(
            mosaic, x, y, {name: each.ravel()[known] for name, each in given.items()}
        )

        blocks = list(point_blocks(mosaic.jobs[-1].frame.place(x, y))) if len(known) else []
        pieces = ((x[b], y[b], {name: each[b] for name, each in given.items()}) for b in blocks)
        tasks = (
            partial(mosaic.around(*piece[:2]).at_points, *piece, leave_out) for piece in pieces
        )
        with progress("Predicting", len(known), "point") as advance:
            for block, solved in zip(blocks, self._run(tasks), strict=True):
                for name, values in solved.items():
                    layers[name][known[block]] = values
                advance(len(block))
        return {name: values.reshape(east.shape) for name, values in layers.items()}

    def _given(self, mosaic: Mosaic, easting: Floats, northing: Floats, given: Layers) -> Layers:
        """What this method uses of all that is known of some targets."""
        return {}


def _covariate_at(survey: Survey, rows: Ints) -> Layers:
    return {"covariate": survey.columns["covariate"][rows]} if "covariate" in survey.columns else {}


def _broadcast(*columns: ArrayLike) -> tuple[Floats, ...]:
    try:
        return tuple(np.broadcast_arrays(*map(as_floats, columns)))
    except (TypeError, ValueError) as error:
        raise InputError(
            f"easting, northing and the rest must be numbers of one shape: {error}"
        ) from None


def _checked_blank(blank: float | None) -> float | None:
    if blank is not None and blank != np.inf:
        require_positive("blanking distance", blank)
    return None if blank is None else float(blank)
