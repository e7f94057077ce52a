"""The scores of a comparison, which methods they cannot tell apart, and how the table reads."""

from __future__ import annotations

import textwrap
from html import escape
from typing import Any

import numpy as np
import pandas as pd

from geomagkrig._arrays import Bools, Floats, Ints

#: The half-width of a normal distribution's central 95%, in standard deviations.
Z95 = 1.959964


def score(observed: Floats, predicted: Floats, std: Floats) -> dict[str, float]:
    """ME, MAE, MSE, RMSE, R², the share of observations inside the 95% interval, and MSSE.

    R² is NaN where the observations do not vary, and the last two where `std` is NaN. MSSE passes
    over a test sample that lies on a training sample, where `std` is zero.
    """
    error = predicted - observed
    mse = float(np.mean(error**2))
    covered = float(np.mean(np.abs(error) <= Z95 * std))
    squares = (error[std > 0] / std[std > 0]) ** 2
    return {
        "me": float(np.mean(error)),
        "mae": float(np.mean(np.abs(error))),
        "mse": mse,
        "rmse": mse**0.5,
        "r2": 1 - mse / float(np.var(observed)) if np.ptp(observed) else np.nan,
        "coverage": np.nan if np.isnan(std).all() else covered,
        "msse": float(squares.mean()) if squares.size else np.nan,
    }


RESAMPLES, BATCH = 1000, 100
#: The accepted chance of telling two equal methods apart. A sole winner must beat every other.
FALSE_ALARM = 0.05
#: A gap in RMSE below this share is a tie however steady it is: no map would show it.
NEGLIGIBLE = 0.01
#: With fewer lines or blocks than this, even a wide gap can pass for noise.
FEW_GROUPS = 6


def tied_with_best(errors: list[Floats], group: Ints, seed: int = 0) -> Bools:
    """For each method, whether its RMSE is within noise of the lowest.

    Parameters
    ----------
    errors
        For each method an array of (repeats, samples), on the same samples.
    group
        Each sample's line or block. Neighbouring errors are alike, so whole groups are drawn,
        the same for every method. One repeat is drawn too, so that a lucky seed counts as noise.
    """
    from scipy.special import stdtrit

    _, group, sizes = np.unique(group, return_inverse=True, return_counts=True)
    if len(errors) < 2 or len(sizes) < 2:
        return np.ones(len(errors), dtype=bool)
    squares = [np.array([np.bincount(group, run**2) for run in runs]) for runs in errors]

    rng = np.random.default_rng(seed)
    batches = []
    for _ in range(RESAMPLES // BATCH):
        # One group fewer than there are undoes the bootstrap's bias to a narrow spread.
        drawn = rng.integers(len(sizes), size=(BATCH, len(sizes) - 1))
        sums = [runs[rng.integers(len(runs), size=(BATCH, 1)), drawn].sum(1) for runs in squares]
        batches.append(np.sqrt(sums / sizes[drawn].sum(1)))
    resampled = np.hstack(batches)

    rmse = np.sqrt([np.mean(runs**2) for runs in errors])
    best = np.argmin(rmse)
    noise = np.std(resampled - resampled[best], axis=1)
    # Student's t, as groups may be few; two-sided, as the best was picked after the fact.
    critical = stdtrit(len(sizes) - 1, 1 - FALSE_ALARM / 2)
    return rmse - rmse[best] <= np.maximum(critical * noise, NEGLIGIBLE * rmse[best])


class ExplainedTable(pd.DataFrame):
    """A DataFrame that prints as rounded text, with a verdict and a key below it."""

    _COLUMNS: tuple[str, ...] = ()

    def formatted(self) -> pd.DataFrame:
        raise NotImplementedError

    def explain(self) -> list[str]:
        raise NotImplementedError

    def __repr__(self) -> str:
        if not self._is_intact():
            return super().__repr__()
        paragraphs = [textwrap.fill(text, 92, break_on_hyphens=False) for text in self.explain()]
        return "\n".join([self.formatted().to_string(), "", *paragraphs])

    def _repr_html_(self) -> str | None:
        if not self._is_intact():
            return super()._repr_html_()
        return self.formatted().to_html() + "".join(f"<p>{escape(p)}</p>" for p in self.explain())

    def _is_intact(self) -> bool:
        """False once a user has added or removed columns in place."""
        return tuple(self.columns) == self._COLUMNS and len(self) > 0


class Comparison(ExplainedTable):
    """A DataFrame with a row of scores for each method. Tables derived from it are plain ones.

    The columns are `method`, `me`, `mae`, `mse`, `rmse`, `r2`, `coverage` (of the 95% interval,
    from 0 to 1), `seconds`, `rmse_spread` (the standard deviation over seeds), `tied_with_best`,
    `split`, `samples` (the number scored) and `msse` (the mean squared standardised error).

    Attributes
    ----------
    residuals
        A row for each method and test sample, from the first seed.
    estimators
        Each method as it was fitted in the first fold.
    notes
        What was withheld, and how to read the scores.
    units
        Of the errors.
    """

    _metadata = ["residuals", "estimators", "notes", "units"]  # noqa: RUF012
    _COLUMNS = (
        *("method", "me", "mae", "mse", "rmse", "r2", "coverage", "seconds"),
        *("rmse_spread", "tied_with_best", "split", "samples", "msse"),
    )
    residuals: pd.DataFrame
    estimators: dict[str, Any]
    notes: tuple[str, ...]
    units: str

    def formatted(self) -> pd.DataFrame:
        """The scores as text for people, with a star on each method that may be the best."""

        def text(column: str, style: str) -> pd.Series:
            return self[column].map(lambda score: "-" if pd.isna(score) else format(score, style))

        def fixed(column: str) -> str:
            """Decimals that give a column's median four figures."""
            exponent = int(f"{self[column].fillna(0).median():e}".partition("e")[2])
            return f"z.{max(3 - exponent, 0)}f" if exponent > -6 else "z.2e"

        error = fixed("rmse")
        cells = pd.DataFrame({name.upper(): text(name, error) for name in ("me", "mae")})
        cells["MSE"], cells["RMSE"] = text("mse", fixed("mse")), text("rmse", error)
        if self["rmse_spread"].notna().any():
            cells["± seeds"] = text("rmse_spread", error)
        cells["R²"], cells["Coverage"] = text("r2", ".4f"), text("coverage", ".1%")
        cells["MSSE"] = text("msse", "#.3g")
        cells["Time (s)"] = text("seconds", ".2f")
        if len(self) > 1:
            cells["Best"] = self["tied_with_best"].map({True: "*", False: ""})
        return cells

    def explain(self) -> list[str]:
        """The verdict, the key to the columns, and the notes on the split."""
        key = (
            f"Errors are predicted minus observed, in {self.units}, on {self['samples'].iloc[0]:,} "
            "samples. Coverage is the share inside the 95% interval, and MSSE the mean of "
            "(error / std)², which is 1 for a true error map."
        )
        if len(self) == 1:
            return [key, *self.notes]
        tied = self["method"][self["tied_with_best"]]
        found = (
            f"These {len(tied)} cannot be told apart"
            if len(tied) > 1
            else f"{tied.item()} is ahead"
        )
        verdict = (
            f"* {found} (RMSE, by a paired bootstrap at 95%; gaps under {NEGLIGIBLE:.0%} are ties)."
        )
        return [verdict, key, *self.notes]
