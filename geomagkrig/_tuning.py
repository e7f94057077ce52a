"""Every constant of the default method that was chosen by trial, with its unit and its reason.

Lengths are in line spacings, and hold in each block of a survey at that block's own spacing. What
a survey can decide for itself is not here: docs/methods.md says how that is estimated. Odd values
such as 0.4871 keep evenly spaced samples off the edges of cells, where rounding would place them.
"""

from dataclasses import dataclass
from typing import ClassVar


@dataclass(frozen=True)
class Tuning:
    # Thinning

    #: Means to each line spacing along a line. More cost time as their cube, and gain under 1%.
    means_per_spacing: int = 6
    #: The same for the coarse means, which show the amplitude where noise hides it in the others.
    coarse_means_per_spacing: int = 3
    #: The error that a mean may cause before its bin is cut, over the field's standard deviation.
    blur: float = 0.02

    # Tiles

    #: Between the centres of tiles. A longer step means fewer tiles, but larger systems.
    tile_step: float = 1.5
    #: The width of the band in which two tiles blend. One of 0.6 shows in the error map.
    tile_blend: float = 0.9
    #: How far past the cells that it serves a tile takes every sample, along and across the lines.
    tile_margin: tuple[float, float] = (0.75, 0.45)
    #: Beyond that, a tile draws on one sample to each square of this side,
    sparse_cell: float = 0.4871
    #: and takes so many of those: enough to reach the second line on either side.
    ring: int = 48

    # Line errors

    #: Lines closer than this are compared directly, as lines that cross are.
    touching: float = 0.2
    #: The distance over which a line's drift changes: about that between two of its crossings.
    drift_range: float = 1.5

    # Amplitude

    #: Roughness is measured in squares of this side, from a box of these half sides around each,
    roughness_step: float = 1.5
    roughness_window: tuple[float, float] = (1.2, 1.2)
    #: under a linear variogram whose nugget is its rise over this distance.
    roughness_nugget: float = 0.01
    #: A sample has no roughness if its neighbours' centre is further off than this many times the
    #: variance of their estimate, as at the end of a line.
    most_off_centre: float = 0.3
    #: Roughness is kept as a mean over cells of this side.
    amplitude_cell: float = 0.3317
    #: The width of the Gaussian that smooths it. This reaches the next line, and no further.
    amplitude_width: float = 0.55
    #: A tile's mean amplitude is taken up to this far from its centre.
    mean_amplitude_reach: float = 1.35
    #: Bins of unequal length make a stationary field seem uneven by up to this much.
    uneven_by_chance: float = 0.008
    #: Under this exponent, the amplitude is also measured on the coarse means.
    hidden_exponent: float = 0.9
    #: The share of the typical amplitude that ground with no roughness at all still gets.
    quietest: float = 1e-4
    #: Noise grows with the amplitude only up to about this many times the typical one. Without a
    #: limit, the peaks of the strongest anomalies are smoothed away.
    noisiest: float = 10.0

    # Detail

    #: Anomalies are judged in squares of this side, on a box of these half sides around each.
    detail_step: float = 1.5
    detail_window: tuple[float, float] = (1.3, 1.3)
    #: A cell that is this many times rougher than typical ground is beyond chance.
    outstanding: float = 4.0
    #: The width of the Gaussian that spreads its excess. A narrower one takes luck for detail.
    detail_width: float = 0.4
    #: It is tried only where the model is too small by this factor, which spares much work.
    detail_misfit: float = 1.0
    #: The variances that it may be given, over that of the noise times its square,
    detail_shares: tuple[float, ...] = (0.03, 0.3, 3.0, 30.0, 300.0)
    #: if one of them raises the log-likelihood of the samples around it by this much.
    detail_evidence: float = 8.0
    #: Around it the model gains parts of these ranges, so that a lone sharp anomaly is not lost.
    detail_ranges: tuple[float, ...] = (0.12, 0.4)

    # Strike

    #: A feature may move sinh(k · step) along the lines from one line to the next, for whole
    #: numbers k up to this many either way. The last crosses the lines at 25°.
    shears: int = 5
    shear_step: float = 0.305
    #: How many times its range along the lines a feature persists along strike. Trying 2 and 4
    #: as well doubles the cost of the strike, and gains under 1%.
    stretch: float = 3.0
    #: It persists at least this far.
    least_reach: float = 1.2
    #: The long directions persist this many times further. Without them a thin dyke sags.
    longer: float = 2.7
    #: They are tried where a usual direction beats isotropy by this much log-likelihood.
    clear_strike: float = 3.0
    #: Their log-prior is this much lower, so that they stay out of tiles where nothing is clear.
    long_penalty: float = 2.0
    #: Between the windows in which directions are scored. The second is a third quicker, and is
    #: for zones of more than so many samples, since where windows are few each counts for more.
    strike_steps: tuple[float, float] = (2.0, 2.5)
    many_samples: int = 50_000
    #: Half the length and width of a window: four lines, since two can match by chance.
    strike_window: tuple[float, float] = (1.25, 2.0)
    #: A window with more samples than this takes an even selection.
    strike_samples: int = 110
    #: One window alone is easily fooled, so scores are smoothed by a Gaussian of this width.
    strike_width: float = 1.5
    #: A window with no evidence takes part with this weight, so the strike fades off the survey.
    strike_fading: float = 0.05
    #: The share of the local part that stays isotropic, for the bodies that lie among dykes:
    #: with a usual direction, and with a long one.
    always_isotropic: tuple[float, float] = (0.3, 0.15)
    #: The prior share of isotropy is the share of isotropic windows, to this power.
    isotropy_power: float = 30.0
    #: Directions under this fraction of the likeliest are left out of a tile, for speed.
    negligible: float = 0.2

    # Overshoot

    #: An estimate may pass the zone's samples by this share of their span, and its own tile's by
    #: this share of theirs. On a peak it may go further.
    overshoot: float = 0.05
    overshoot_of_tile: float = 0.3
    #: Tiles are tried if their samples span this share of the zone's, at so many points each way,
    notable_span: float = 0.04
    probes: int = 8
    #: and at these distances from their extreme samples, beside which overshoot can be narrow.
    rings: tuple[float, ...] = (0.08, 0.16, 0.28)
    #: A sample flanks a peak if it is at least so far to one side and at most so far away.
    flank: tuple[float, float] = (0.2, 0.7)
    #: It counts for nothing this far beyond that.
    flank_fade: float = 0.2
    #: A peak is believed, from not at all to wholly, as its lowest flank rises through these shares
    #: of the highest sample; and from wholly to not at all, as it rises through these itself.
    flank_height: tuple[float, float] = (0.15, 0.45)
    peak_rise: tuple[float, float] = (1.6, 2.0)
    #: The slope of the linear variogram that stands in, over the square of the tile's span,
    steady_slope: float = 0.1
    #: and the width of the Gaussian over which it takes over. A narrower one leaves a rim.
    steady_width: float = 0.5
    #: Estimates that differ from it by under this share of the tile's span are mostly left alone.
    slight: float = 0.06

    # Fitting

    #: The number of patches for the likelihood, and the samples nearest the centre of each.
    patches: int = 40
    patch_samples: int = 60
    #: The least, first and greatest value of each parameter. Variances are over the local sill.
    search: ClassVar[dict[str, tuple[float, float, float]]] = {
        "range": (0.25, 1.0, 3.0),
        "regional": (6e-4, 1.25, 12.5),
        "regional_range": (1.5, 4.0, 12.0),
        "nugget": (1e-7, 1e-3, 1e2),
        "relative_nugget": (1e-5, 1e-3, 0.3),
        "level": (1e-7, 1e-2, 1e3),
    }
    #: The variance of the lines' levels may be fitted up to this many times what whole lines show.
    most_level: float = 3.0
    #: A step of the search that gains less log-likelihood than this is the last.
    settled: float = 0.3

    # Calibration of the error map

    #: The number of squares in which lines are withheld, and the side of each.
    trial_squares: int = 6
    trial_side: float = 16.0
    #: Readings this near the edge of a square are not scored.
    trial_rim: float = 1.2
    #: Every so far along a line that is kept, a stretch of this length is withheld.
    trial_stretch: tuple[float, float] = (5.3, 0.6)
    #: The shares of single readings that are withheld: from lines, and from scattered points.
    trial_readings: float = 0.06
    trial_points: float = 0.15
    #: Between the lines, the weight of what withheld lines show against what stretches show.
    weight_of_lines: float = 0.85
    #: Bodies that no line touched leave no trace in the model, so its variance is too small. This
    #: is the usual factor, for a stationary field and for one of very mixed amplitude,
    usual_inflation: tuple[float, float] = (1.15, 2.45)
    #: and a lower one counts as much if its withheld lines cross so many squares of unit side.
    trusted_squares: int = 200
    #: The error map gets a floor if it holds less than this on the quietest third of the ground.
    quiet_coverage: float = 0.93
    #: The factor beside the readings gives way to that between the lines at the lesser of these
    #: multiples of the variance on withheld stretches, and on withheld lines.
    turn: tuple[float, float] = (3.0, 1 / 30)

    # Heights

    #: The widths of the bell under which planes are fitted to the heights. The narrow one is taken
    surface_widths: tuple[float, float] = (0.8, 1.8)
    #: if it leaves under this share of the wide one's departures. Lines that wander leave 0.7.
    shared_relief: float = 0.4
    #: The harmonic model takes all its samples near a tile, and then one to squares of these sides,
    pyramid_squares: tuple[float, ...] = (0.97, 0.97, 1.37, 2.74, 5.48)
    #: from so many squares away: for a small change of height, and for one of `far_rise` or more.
    near_reach: float = 2.5
    far_reach: float = 6.0
    far_rise: float = 0.2
    #: The lowest height at which it is solved, in ranges. The sources lie at one half.
    lowest: float = 0.35
    #: The patches on which it is fitted, and the stretches of line on which heights are tried.
    height_patches: int = 16
    height_trials: int = 120
    #: The share by which they must lower the error there: if the likelihood agrees, and otherwise.
    least_gain: tuple[float, float] = (0.01, 0.08)
    #: A gain in log-likelihood on a typical tile that wrong heights have never come near.
    decisive_support: float = 5.0
    #: The least, first and greatest value of each parameter of its `Sources`.
    sources_search: ClassVar[dict[str, tuple[float, float, float]]] = {
        "range": (0.3, 2, 12),
        "deep_range": (2, 4, 12),
        "deep_sill": (0.01, 1, 300),
        "nugget": (1e-8, 1e-4, 10),
        "level": (1e-8, 1e-8, 1e3),
    }


TUNING = Tuning()
