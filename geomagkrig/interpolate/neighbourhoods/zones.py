"""Divide a survey into zones, each of one spacing and direction.

Each zone is gridded at its own scale, from every reading in and around it. Where zones overlap,
the finer one has the say, and the coarsest takes whatever ground is left.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from geomagkrig._arrays import Bools, Floats, Ints, run_starts
from geomagkrig._jit import kernel
from geomagkrig.columns import batch_size, batches, in_bands, join, map_rows
from geomagkrig.interpolate.neighbourhoods.frame import Frame
from geomagkrig.interpolate.neighbourhoods.layout import choose_frame, default_blank, frame_unit
from geomagkrig.survey.lines.blocks import Block, within
from geomagkrig.survey.lines.geometry import Geometry
from geomagkrig.survey.lines.rows import KEY_OFFSET, KEY_STRIDE, among, cell_keys, cells_under
from geomagkrig.survey.plane import Points, direction, spread_rows
from geomagkrig.survey.survey import Survey, part_of, seen_as, seen_as_tracks

#: A cell's side over the spacing: wide enough for every cell of a block to hold a line.
_CELL = 1.4
#: Each cell adds a bump of this radius, in cells, to the weight.
_BUMP = 2.2


@dataclass(frozen=True)
class Territory:
    """Square cells on a plane whose unit is their side: (position − origin) / side."""

    origin: complex
    side: complex
    #: Of its cells, in rising order.
    keys: Ints

    @classmethod
    def of_lines(cls, survey: Survey, lines: Ints, axis: complex, spacing: float) -> Territory:
        """Where these lines run side by side."""
        side = _CELL * spacing * axis
        keys = cells_under(survey.geometry.outline[lines] / side, 1)
        # A line by itself is no block.
        return cls(_origin(survey), side, keys[_neighbours(keys, keys, 1) >= 5])

    @classmethod
    def of_points(cls, survey: Survey, spacing: float) -> Territory:
        """Where the samples leave hardly any gap wider than `spacing`."""
        plane = cls(_origin(survey), _CELL * spacing, np.zeros(0, int))
        most = batch_size() // 4
        pieces = ((survey.easting[r], survey.northing[r]) for r in batches(len(survey), most))
        found = join(_distinct(plane._keys(*piece)) for piece in pieces)
        keys = join(_distinct(band) for (band,) in in_bands(found, [found]))

        def in_dense_ground(rows: slice) -> Ints:
            own, halo = keys[rows], 5 * KEY_STRIDE
            near = keys[slice(*keys.searchsorted([own[0] - halo, own[-1] + halo]))]
            # Chance fills nine cells together now and then, but hardly twenty-three.
            dense = near[_neighbours(near, near, 2) >= 23]
            return own[_neighbours(own, dense, 2) > 0]

        return replace(plane, keys=np.asarray(join(map(in_dense_ground, batches(len(keys), most)))))

    def weight(self, easting: Floats, northing: Floats) -> Floats:
        """1 over the cells, falling smoothly to 0 within two cells of them."""
        place = self._place(easting, northing) + (KEY_OFFSET - 0.5) * (1 + 1j)
        total = np.zeros(len(place))
        _sum_bumps(self.keys, place, total)
        total = np.minimum(total, 1)
        return total**3 * (10 - total * (15 - 6 * total))

    def holds(self, easting: Floats, northing: Floats) -> Bools:
        return map_rows(lambda x, y: self.weight(x, y) > 0.5, easting, northing)

    def is_near(self, easting: Floats, northing: Floats, metres: float) -> Bools:
        """At least the positions within this distance of a cell."""
        size = max(metres / abs(self.side), 1)
        column, row = self._columns_and_rows()
        near = _widened(np.unique(cell_keys(column + 1j * row, size)), 1)
        return map_rows(lambda x, y: among(self._keys(x, y, size), near), easting, northing)

    def around(self, easting: Floats, northing: Floats) -> Territory:
        """The part that decides the weight in the box of these positions."""
        place, keep = self._place(easting, northing), np.ones(len(self.keys), bool)
        for own, theirs in zip(self._columns_and_rows(), (place.real, place.imag), strict=True):
            keep &= (own > theirs.min() - _BUMP - 1) & (own < theirs.max() + _BUMP + 1)
        return replace(self, keys=self.keys[keep])

    def _place(self, easting: Floats, northing: Floats) -> Points:
        return (easting + 1j * northing - self.origin) / self.side

    def _keys(self, easting: Floats, northing: Floats, size: float = 1) -> Ints:
        return cell_keys(self._place(easting, northing), size)

    def _columns_and_rows(self) -> tuple[Ints, Ints]:
        column = (self.keys + KEY_STRIDE // 2) // KEY_STRIDE
        return column, self.keys - column * KEY_STRIDE


def _origin(survey: Survey) -> complex:
    return complex(survey.easting[0], survey.northing[0])


def _steps(reach: int) -> Ints:
    span = np.arange(-reach, reach + 1)
    return np.add.outer(span * KEY_STRIDE, span).ravel()


def _neighbours(keys: Ints, rising: Ints, reach: int) -> Ints:
    """How many cells of the square around each key, itself included, are among `rising`."""
    count = np.zeros(len(keys), int)
    for column in range(-reach, reach + 1):
        middle = keys + column * KEY_STRIDE
        count += rising.searchsorted(middle + reach, "right") - rising.searchsorted(middle - reach)
    return count


def _distinct(keys: Ints) -> Ints:
    keys = np.sort(keys)
    return keys[run_starts(keys)] if len(keys) else keys


def _widened(keys: Ints, reach: int) -> Ints:
    return np.unique(np.add.outer(_steps(reach), keys))


@kernel
def _sum_bumps(keys: Ints, place: Points, total: Floats) -> None:
    for i in range(len(place)):
        x, y = place[i].real, place[i].imag
        if not max(abs(x), abs(y)) < KEY_STRIDE / 4:
            continue
        nearest, row = int(np.rint(x)), int(np.rint(y))
        for step in (0, -1, 1, -2, 2):
            base = (nearest + step) * KEY_STRIDE
            k = np.searchsorted(keys, base + row - 2)
            while k < len(keys) and keys[k] <= base + row + 2:
                r2 = (nearest + step - x) ** 2 + (keys[k] - base - y) ** 2
                total[i] += max(1 - r2 / _BUMP**2, 0.0) ** 3
                k += 1
            if total[i] >= 1:
                break


#: A zone takes the readings within at least this many of its own units.
_HALO = 5
#: Where there are no blocks, each zone is this many times finer than the one before.
_FINER = 4
#: Parallel blocks whose spacings differ by less than this factor are one zone.
_ALIKE = 1.75
#: Fewer cells than this are too little to fit a model to.
_FEWEST_CELLS = 9
#: Readings outside every zone get a coarser one if they are this share of all.
_LEFT_OVER = 0.1


@dataclass(frozen=True)
class Zone:
    #: The readings that it draws on, with a geometry that is the zone's own.
    survey: Survey
    frame: Frame
    #: None for the coarsest zone.
    territory: Territory | None
    #: Those of the zones that come before it.
    finer: tuple[Territory, ...]
    #: Metres from a sample beyond which a cell is blank, by default.
    blank: float

    def around(self, part: Survey) -> Zone:
        """The same zone with only these of its readings."""
        box = np.meshgrid(*np.reshape(part.region, (2, 2)))
        territory = self.territory and self.territory.around(*box)
        finer = tuple(each.around(*box) for each in self.finer)
        return Zone(part, self.frame, territory, finer, self.blank)

    def owns(self, easting: Floats, northing: Floats) -> Bools | None:
        """Where this zone has the most say; None if that is everywhere."""
        return _owned(self.territory, self.finer, easting, northing)


def find_zones(survey: Survey, *, divide: bool = True) -> list[Zone]:
    """From the finest to the coarsest. A regular survey, or one not to be divided, has one."""
    has_spacing = all(np.isfinite(block.spacing) for block in survey.geometry.blocks)
    plans = list(_plans(survey)) if divide and has_spacing else []
    if len(plans) < 2:
        geometry = survey.geometry
        blank = default_blank(survey, geometry.blocks[0] if geometry.blocks else None)
        return [Zone(survey, choose_frame(survey), None, (), blank)]

    zones: list[Zone] = []
    finer: tuple[Territory, ...] = ()
    plans.sort(key=lambda plan: plan[0].spacing)
    for number, (geometry, ground, block) in enumerate(plans, 1):
        territory = ground if number < len(plans) else None
        halo = _HALO * frame_unit(geometry)
        near = territory.is_near(survey.easting, survey.northing, halo) if territory else None
        part = part_of(survey, near, geometry)
        owned = _owned(territory, finer, part.easting, part.northing)
        # A zone that finer ones all but cover has nothing to add.
        if owned is None or np.count_nonzero(owned) >= 3 * _FEWEST_CELLS:
            own = part_of(part, owned)
            blank = default_blank(own if block is None else survey, block)
            zones.append(Zone(part, choose_frame(own), territory, finer, blank))
            finer += (ground,)
    last = zones.pop()
    if last.territory is not None:
        whole = part_of(survey, None, next(g for g, ground, _ in plans if ground is last.territory))
        last = Zone(whole, last.frame, None, last.finer, last.blank)
    return [*zones, last]


def main_zone(zones: Iterable[Zone], survey: Survey) -> int:
    """Which of them has the spacing of the survey's main block."""
    return int(np.argmin([abs(z.survey.geometry.spacing - survey.geometry.spacing) for z in zones]))


def _plans(survey: Survey) -> Iterator[tuple[Geometry, Territory, Block | None]]:
    """The geometry and the ground of each zone, and the block that it stands for."""
    geometry = survey.geometry
    taken: list[Territory] = []
    for block in _distinct_blocks(geometry):
        ground = Territory.of_lines(survey, block.lines, direction(block.azimuth), block.spacing)
        if len(ground.keys) >= _FEWEST_CELLS or not taken:
            taken.append(ground)
            yield seen_as(geometry, block), ground, block
    for step in range(0 if geometry.blocks else 5):
        view = seen_as_tracks(geometry, geometry.spacing / _FINER**step)
        # Tracks leave wider holes than blocks do, which are still the first zone's ground.
        ground = Territory.of_points(survey, frame_unit(view) * (1 if step else 2))
        if step and len(ground.keys) < 6 * _FEWEST_CELLS:
            break
        taken.append(ground)
        yield view, ground, None

    # Sparser data may lie around all those, such as ship tracks around an airborne block.
    rows = spread_rows(len(survey), 5000)
    easting, northing = survey.easting[rows], survey.northing[rows]
    outside = _owned(None, tuple(taken), easting, northing)
    if outside is None or not max(_LEFT_OVER * len(rows), 30) < outside.sum() < 0.9 * len(rows):
        return
    rest = part_of(survey, _owned(None, tuple(taken), survey.easting, survey.northing))
    spacing = Survey(rest.easting, rest.northing, rest.value, line=rest.line_index).geometry.spacing
    if spacing > 2 * max([geometry.spacing, *(block.spacing for block in geometry.blocks)]):
        yield seen_as_tracks(geometry, spacing), taken[0], None


def _distinct_blocks(geometry: Geometry) -> list[Block]:
    """The blocks, with each joined to a larger one that differs too little to need its own zone."""
    distinct: list[Block] = []
    for block in geometry.blocks:
        for number, other in enumerate(distinct):
            is_few = len(block.lines) < 0.1 * len(other.lines)
            is_alike = 1 / _ALIKE < block.spacing / other.spacing < (3 if is_few else _ALIKE)
            if is_alike and within(15, direction(block.azimuth), direction(other.azimuth)):
                distinct[number] = replace(other, lines=np.union1d(other.lines, block.lines))
                break
        else:
            distinct.append(block)
    return distinct


def _owned(
    territory: Territory | None, finer: tuple[Territory, ...], easting: Floats, northing: Floats
) -> Bools | None:
    owned = territory.holds(easting, northing) if territory else None
    for other in finer:
        free = ~other.holds(easting, northing)
        owned = free if owned is None else owned & free
    return owned
