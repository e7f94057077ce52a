"""Choose the column of a table that fills each role."""

import re
from collections.abc import Callable, Collection, Iterable, Mapping
from itertools import pairwise

import numpy as np
from pyproj import CRS

from geomagkrig._arrays import Floats
from geomagkrig.errors import InputError, option, warn
from geomagkrig.io.text import names
from geomagkrig.io.text.names import Pair
from geomagkrig.io.text.numbers import is_missing, is_number, parse_coordinate
from geomagkrig.io.text.table import COVARIATE, Table, base_record
from geomagkrig.survey.crs import look_like_degrees

_DATUM_WORDS = re.compile(r"utm|mga|amg|wgs|gda|agd|nad|etrs|sirgas|psad|sad|ed\d|osgb|bng|nztm")


def find_column(table: Table, given: str, flag: str) -> str:
    """The column that a flag names: exactly, loosely or by its number from 1."""
    columns = [*table.head, *table.norms]
    for spelling in (str, str.casefold, names.squash):
        found = [name for name in columns if spelling(name) == spelling(str(given).strip())]
        if len(found) == 1:
            return found[0]
    if str(given).isdecimal() and 0 < int(given) <= len(table.head):
        return columns[int(given) - 1]
    raise InputError(f"There is no column {given!r} for {flag}. {_listing(table)}")


def choose_pair(
    table: Table,
    x: str | None,
    y: str | None,
    crs: CRS | None,
    *,
    is_local: bool = False,
    prefix: str = "--",
) -> tuple[str, str]:
    """The columns of x and y: those named, or the pair that suits the CRS."""
    x_option, y_option = option(f"{prefix}x"), option(f"{prefix}y")
    x = x and find_column(table, x, x_option)
    y = y and find_column(table, y, y_option)
    if x and y:
        if x == y:
            raise InputError(f"{x_option} and {y_option} both name the column {x!r}.")
        return x, y
    remedy = f"Name them with {x_option} and {y_option}."
    pairs = [p for p in names.coordinate_pairs(table.head) if x in (None, p.x) and y in (None, p.y)]
    if table.geometry and not (x or y):
        # The user's CRS may be meant for a pair of ordinary columns.
        if crs == table.crs or table.crs is None or len(pairs) < 2:
            return table.geometry
        pairs = [pair for pair in pairs if pair[:2] != table.geometry]
    if not pairs and not x and not y and is_unnamed(table):
        pairs = _pair_by_values(table)
    if not pairs and prefix == "--" and _is_time_series(table):
        raise base_record(f"The columns ({', '.join(table.head)}) hold times but no positions")
    if not pairs:
        raise InputError(
            f"Cannot tell which columns hold the positions. {remedy} {_listing(table)}"
        )

    candidates = _likeliest(
        [pair for pair in pairs if holds_data(table, pair.x)] or pairs, crs, is_local
    )
    if len(candidates) > 1 and any(_DATUM_WORDS.search(pair.qualifier) for pair in candidates):
        raise InputError(
            f"{_pair_list(candidates)} could each be the positions, perhaps in different datums. "
            f"{remedy} Give their CRS with {option('--crs')}."
        )
    chosen = min(candidates, key=lambda pair: "raw" in pair.qualifier)
    if others := [pair for pair in pairs if pair != chosen]:
        table.notes.append(
            f"Positions are from {_pair_list([chosen])}; {x_option} and {y_option} can choose "
            f"{_pair_list(others)}."
        )
    return chosen.x, chosen.y


def choose_roles(
    table: Table, pair: tuple[str, str], given: Mapping[str, str | None], covariates: Iterable[str]
) -> tuple[dict[str, str], list[str]]:
    """The columns of the roles other than the field; and those that may be it, the best first."""
    roles = {"x": pair[0], "y": pair[1]} | table.roles
    flags = {role: option(f"--{role}") for role in given} | {"base": option("--base-column")}
    roles |= {role: find_column(table, name, flags[role]) for role, name in given.items() if name}
    kept = {find_column(table, name, option("--trend")): name for name in covariates}
    kept = {name: name for name in table.covariates} | kept
    roles |= {COVARIATE + name: column for column, name in kept.items()}
    roles |= {f"{axis}_hemisphere": name for axis, name in hemisphere_columns(table, pair).items()}
    fields = _fields(table, roles.values())
    if "value" in roles:
        fields = [roles.pop("value")] + ([] if given["value"] else fields)
    if given["value"]:
        twins = names.sensor_columns(fields[0], table.head)
        fields += [name for name in twins if _holds_total_field(table, name)]
    for role in ("line", "flight", "line_type", "log", "height"):
        taken = [name for other, name in roles.items() if other != "kind"]
        free = [name for name in table.head if name not in (*taken, *fields[:1])]
        found = names.role_columns(free, role)
        if role == "line" and not found and is_unnamed(table):
            found = [name for name in free if _holds_labels(table, name)][:1]
        if role == "height":
            found.sort(key=lambda name: not holds_data(table, name))
            roles = _altitude_and_clearance(table, found) | roles if role not in roles else roles
        if found:
            roles.setdefault(role, found[0])
    if not fields:
        fields = [_only_column_left(table, roles.values())]
    if is_unnamed(table) and not all(given[role] for role in ("x", "y", "value")):
        warn(
            f"The columns have no known names, so {pair[0]}, {pair[1]} and {fields[0]} were taken "
            f"for x, y and the field. If they are not, give {option('--x')}, {option('--y')} and "
            f"{option('--value')}."
        )
    return roles, fields


def _altitude_and_clearance(table: Table, heights: list[str]) -> dict[str, str]:
    """If both are among these columns, the first of each. The altitude is the survey's height."""
    filled = [name for name in heights if holds_data(table, name)]
    first = {names.height_kind(name): name for name in reversed(filled)}
    kinds = first.keys() - {""}
    # A bare height is of the other kind if the two differ by the height of the ground.
    upper, lower = (first.get(kind, first.get("", "")) for kind in ("altitude", "clearance"))
    if len(kinds) == 2 or (kinds and upper and lower and _differ_by_terrain(table, upper, lower)):
        return {"height": upper, "clearance": lower}
    return {}


def _differ_by_terrain(table: Table, upper: str, lower: str) -> bool:
    ground = _first_numbers(table, upper) - _first_numbers(table, lower)
    terrains = (_first_numbers(table, name) for name in table.head if names.is_terrain(name))
    return any(np.mean(np.abs(ground - terrain) < 2) > 0.8 for terrain in terrains)


def hemisphere_columns(table: Table, pair: tuple[str, str]) -> dict[str, str]:
    """By axis, the column of E and W, or of N and S, that follows that of the position."""
    found = {}
    for axis, name, letters in zip("xy", pair, ("EW", "NS"), strict=True):
        after = dict(pairwise(table.head)).get(name, "")
        if set() < {cell.strip() for cell in table.head.get(after, ())} - {""} <= set(letters):
            found[axis] = after
    return found


def holds_data(table: Table, column: str) -> bool:
    """Whether the first rows have numbers in this column, other than zeros and one dummy."""
    if column in table.norms:
        return True
    numbers = _first_numbers(table, column)
    distinct = set(numbers[np.isfinite(numbers)].tolist()) - {0}
    return len(distinct) > 1 or max(distinct, default=-np.inf) > -999


def is_unnamed(table: Table) -> bool:
    """Whether the columns have no names, or none that say anything. Line records do not count."""
    return not any(names.is_known(name) for name in table.head if not name.endswith(" header"))


def _is_time_series(table: Table) -> bool:
    """Whether there is a clock and a field, and no two unknown columns that may be positions."""
    has_field = names.field_columns({name: table.unit(name) for name in table.head})
    has_clock = names.role_columns(table.head, "time") or names.role_columns(table.head, "date")
    placing = [name for name in table.head if names.role_columns([name], "line")]
    return bool(has_field and has_clock) and len(_unknown_numbers(table, table.head) + placing) < 2


def _corrected_copies(table: Table, field: str, free: Iterable[str]) -> list[str]:
    """Columns named only as corrected, as in diurnal_corr, that follow a raw total field."""
    if names.is_processed(field) or not _holds_total_field(table, field):
        return []
    raw, copies = _first_numbers(table, field), []
    for name in free:
        if re.search("(?<!un)cor", name.lower()) and _holds_total_field(table, name):
            # A base station's field is as strong, but does not vary from place to place.
            own = _first_numbers(table, name)
            if len(own) == len(raw) and np.nanvar(own - raw) < 0.3 * np.nanvar(raw):
                copies.append(name)
    return copies


def _fields(table: Table, taken: Collection[str]) -> list[str]:
    free = [name for name in table.head if name not in taken]
    if table.norms:
        return list(table.norms)
    fields = names.field_columns({name: table.unit(name) for name in free})
    fields = [name for name in fields if not _holds_words(table, name)]
    if fields:
        fields = _corrected_copies(table, fields[0], (n for n in free if n not in fields)) + fields
    z = [name for name in free if names.squash(name) in ("z", "geometryz")]
    if fields or is_unnamed(table):
        return fields
    unknown = _unknown_numbers(table, free)
    # T is the total field as often as it is the time.
    suspects = [*unknown, *(name for name in free if names.squash(name) == "t")]
    strong = [name for name in suspects if _holds_total_field(table, name)]
    if strong and strong[1:] == names.sensor_columns(strong[0], strong):
        table.notes.append(f"{strong[0]} has the strength of the Earth's field, in nT.")
        return strong + z
    return z and z + unknown


def _holds_total_field(table: Table, column: str) -> bool:
    """Whether the first numbers are of the Earth's strength, and fall as well as rise."""
    numbers = _first_numbers(table, column)
    steps = np.diff(numbers)
    is_strong = np.mean((numbers > 20_000) & (numbers < 70_000)) > 0.9 if numbers.size else False
    return bool(is_strong and (steps > 0).any() and (steps < 0).any())


def _unknown_numbers(table: Table, free: Iterable[str]) -> list[str]:
    return [name for name in free if not names.is_known(name) and holds_data(table, name)]


def _only_column_left(table: Table, taken: Collection[str]) -> str:
    left = _unknown_numbers(table, (name for name in table.head if name not in taken))
    if len(left) > 1 and is_unnamed(table):
        raise InputError(
            f"Any of the columns {', '.join(left)} could be the field. Give {option('--x')}, "
            f"{option('--y')} and {option('--value')}, by name or by number from 1."
        )
    # An unnamed column among named ones numbers the rows.
    left = [name for name in left if is_unnamed(table) or not name.isdecimal()]
    if len(left) != 1:
        raise InputError(
            "No magnetic field column was found. If one of these holds the field, name it with "
            f"{option('--value')}. {_listing(table)}"
        )
    table.notes.append(f"The field is {left[0]}, the only column of numbers left.")
    return left[0]


def _pair_by_values(table: Table) -> list[Pair]:
    """Without names: the first two of up to three columns of numbers, or two that stand out."""
    numeric = [name for name in table.head if np.isfinite(_first_numbers(table, name)).any()]
    found = []
    for x, y in pairwise(numeric):
        first, second = _first_numbers(table, x), _first_numbers(table, y)
        is_utm = 1e5 < np.nanmedian(first) < 1e6 < np.nanmedian(second) < 1e7
        if is_utm or look_like_degrees(first, second):
            found.append(Pair(x, y, "plain"))
    if not found and len(numeric) in (2, 3):
        return [Pair(numeric[0], numeric[1], "plain")]
    return found if len(found) == 1 else []


def _likeliest(pairs: list[Pair], crs: CRS | None, is_local: bool) -> list[Pair]:
    """Narrow the pairs down by each rule in turn, passing over a rule that none of them meets."""

    def narrow(rule: Callable[[Pair], object]) -> None:
        pairs[:] = list(filter(rule, pairs)) or pairs

    pairs = list(pairs)
    # With no CRS stated, degrees come first: they say where on Earth the survey is.
    in_degrees = crs.is_geographic if crs else not is_local
    narrow(lambda pair: (pair.kind == "degrees") == in_degrees)
    # A bare x and y beside another pair are a site's own grid.
    narrow(lambda pair: (pair.kind == "plain" and not pair.qualifier) == is_local)
    if crs is not None or pairs[0].kind == "degrees":
        datum = re.sub(r"\W", "", crs.name.lower()) if crs else "wgs84"
        narrow(lambda pair: pair.qualifier and pair.qualifier in datum)
        narrow(lambda pair: not pair.qualifier)
    return pairs


def _first_numbers(table: Table, column: str) -> Floats:
    return np.array(
        [parse_coordinate(cell, table.decimal or ".") for cell in table.head[column][:100]]
    )


def _holds_words(table: Table, column: str) -> bool:
    cells = [cell for cell in table.head[column][:200] if cell.strip() and not is_missing(cell)]
    return bool(cells) and not any(map(is_number, cells))


def _holds_labels(table: Table, column: str) -> bool:
    """Whether a column stays the same for many rows at a time, as line numbers do."""
    cells = [cell.strip() for cell in table.head[column]]
    changes = sum(a != b for a, b in pairwise(cells))
    others = [name for name in table.head if name != column and holds_data(table, name)]
    whole = all(re.fullmatch(r"[A-Za-z]*\d+(\.0)?", cell) for cell in cells)
    return whole and len(others) > 2 and changes < len(set(cells)) <= len(cells) / 5


def _pair_list(pairs: list[Pair]) -> str:
    return " or ".join(f"{pair.x}, {pair.y}" for pair in pairs)


def _listing(table: Table) -> str:
    columns = [name[:40] for name in [*table.head, *table.norms]]
    return f"The columns are: {', '.join(columns[:60])}{', …' * (len(columns) > 60)}."
