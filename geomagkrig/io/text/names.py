"""What the names of columns say about their contents and their units."""

import re
import unicodedata
from collections import defaultdict
from collections.abc import Iterable
from functools import lru_cache
from typing import NamedTuple

_FIELDS = {
    "nT": "nt|nano ?teslas?|gammas?|γ",
    "µT": "[uµμ]t|micro ?teslas?",
    "pT": "pt|pico ?teslas?",
    # In lower case, these symbols are feet and a way to write metres.
    "fT": "(?-i:fT)|femto ?teslas?",
    "mT": "(?-i:mT)|mill?i ?teslas?",
    "T": "teslas?",
    "mG": "(?-i:mG)|mill?i ?gauss|mgauss",
    "G": "gauss",
    "Oe": "oersteds?",
}
_LENGTHS = {"m": "m|met(er|re)s?", "km": "km", "ft": "(us ?)?(survey )?(ft|feet|foot)(us)?"}
#: Spellings of the units that change how a column is read or labelled, by their usual symbol.
_SPELLINGS = {
    **_FIELDS,
    **_LENGTHS,
    "°": "°|(decimal[ _.])?deg(ree)?s?|dd",
    "s": "s|sec(ond)?s?",
    "ms": "ms|msec|milliseconds?",
    "min": "minutes?",
    "h": "h|hours?",
    "hhmmss": r"hhmmss(\.s+)?",
    "mGal": "mgals?",
    "ppm": "ppm",
    "A/m": "a/m",
    "mS/m": "ms/m",
}
_ANY = re.compile("|".join(f"(?P<u{i}>{s})" for i, s in enumerate(_SPELLINGS.values())), re.I)
_GRADIENT = re.compile(r"(.+?)(?: ?/ ?|[ _]per[ _]|_)(\w+?)(\^?2|²)?|(.+?)[ .·](\w+)(?:\^?-1|⁻¹)")
#: Longer text is prose or debris, and searching it for a meaning could take minutes.
LONGEST_NAME = 200
METRES_PER_UNIT = {"m": 1.0, "km": 1000.0, "ft": 0.3048}


def unit_symbol(text: str) -> str:
    """The usual symbol of a unit that matters here, or an empty string."""
    text = text.strip(" ()[]_.")
    if len(text) > 30:
        return ""
    if match := _ANY.fullmatch(text):
        return list(_SPELLINGS)[int(str(match.lastgroup)[1:])]
    if match := _GRADIENT.fullmatch(text):
        field, length = unit_symbol(match[1] or match[4]), (match[2] or match[5]).lower()
        if field in _FIELDS and (length == "cm" or unit_symbol(length) in _LENGTHS):
            return f"{field}/{unit_symbol(length) or length}{'²' * bool(match[3])}"
    return ""


def is_magnetic(symbol: str) -> bool:
    return symbol.partition("/")[0] in _FIELDS


def split_unit(name: str) -> tuple[str, str]:
    """A name without its unit, and the unit: "TMI (nT)" and "tmi_nt" both end in nT."""
    if len(name) > LONGEST_NAME:
        return name, ""
    if match := re.fullmatch(r"(.+?)\s*[(（\[]([^()\[\]]*)[)）\]]", name):
        unit = unit_symbol(match[2])
        return (match[1] if unit else name), unit
    # GIS programs rewrite "Altitude [m]" as Altitude__m_, and R as Altitude..m.
    for gap in re.finditer(r"(?<=.)[\s_/,.-]+", name):
        if unit := unit_symbol(name[gap.end() :]):
            return name[: gap.start()], unit
    return name, ""


def field_unit(name: str, stated: str, strength: float, is_total_field: bool) -> str:
    """The label for a field column, given its stated unit and the size of its values."""
    if is_magnetic(stated):
        return stated
    # These letters mean other things too, so they count only if the values are too small for nT.
    short = re.search(r"(?i)[\s_(\[](t|mt|g)[)\]]?$", name)
    if short and strength < (1e-3 if short[1] in "tT" else 1):
        return {"t": "T", "mt": "mT", "g": "G"}[short[1].lower()]
    is_suffix = name.endswith(tuple("msh")) and len(stated) == 1
    if stated and not is_suffix:
        return stated
    derivative = _DERIVATIVE.search(" ".join(words(name)))
    if not derivative or is_total_field:
        return "nT"
    return "nT/m²" if derivative["second"] else "nT/m"


#: Kinds of coordinate pair, the most telling first, with the words for each axis.
_AXES = {
    "degrees": (
        "longitud[eo]?|longitudine|long?|lng|laenge|lange(ngrad)?|долгота|经度",
        "latitud[eo]?|latitudine|lat|breite(ngrad)?|широта|纬度",
    ),
    "compass": (
        "eastings?|east|este?|leste|rechtswert|ostwert|ost|e",
        "northings?|north|norte|hochwert|nordwert|nord|n",
    ),
    "plain": ("xm?", "ym?"),
}
#: What may be glued to an axis word, as in UTME, GDA94LAT and xcoord.
_GLUED = (
    "(?:utm|mga|amg|gps|gnss|rtk|wgs|gda|agd|nad|etrs|itrf|sirgas|psad|sad|ed|nztm|bng|osgb"
    r"|coord(?:inate)?s?|pos|proj|local|grid|zone|dec|\d)*"
)
_ANY_AXIS = "|".join(f"(?P<{kind}_x>{x})|(?P<{kind}_y>{y})" for kind, (x, y) in _AXES.items())
_AXIS_WORD = re.compile(f"{_GLUED}(?:{_ANY_AXIS}){_GLUED}")
_SOUTH_OR_WEST = re.compile(r"(?i)[\s(\[_°º]+(deg(rees)?[\s_]*)?(?P<side>[sw]|south|west)[)\]]?$")
_NOT_POSITION = re.compile(
    r"acc|gyr|compass|flux|mag|picket|vel|speed|err|std|sigma|offset|base|grad|comp|dir|sat"
    r"|num|count|sample|rot|tilt|hemi|^b\d?$|cgm|apex|^(m|qd|gm|dip(ole)?)$"
)

_FIELD = re.compile(r"(?<!i)mag|tm[if]|tfa|\brm[fi]|anom|total ?field|resid|gamma|tesla|\bnt\b")
#: Words that mean the field only if nothing plainer does.
_MAYBE_FIELD = re.compile(
    r"field|rdg|reading|intensi|campo|champ|feld|поле|磁"
    r"|\b(t?f|b|bt|btot(al)?|d[tf]|cmt|val(ue|or|eur)?|(mess)?wert)\b"
    r"|^(raw|(un)?corrected|(micro ?)?level+ed|final|data)$"
)
_NOT_FIELD = re.compile(
    r"base(?!.*cor)|^(mag )?diurn[a-z]*( corr?| mag)?$|^[id]grf ?\d* ?(field|value|total|f)?$"
    r"|correction|adjustment|^(micro ?)?level+ing$|^(lag|drift|tie|level+(ing)?) corr?$"
    r"|valid|lock$|qual|flag|status|variation|flux|compass|sigma|noise|4th|signal|heading|azim"
    r"|model|regional|susc|\bnote|number|height|time|(mag|field|b) ?\d* ?[xyz]$"
    r"|\b(alt|elev|decl|incl|date|temp|err|std|diff)|\b(no|nr|id|inc|dec)$"
    # Magnetic coordinates, and where the sensor was and how it lay.
    r"|(\b|mag|magnetic)((co)?lat(itude)?|long?(itude)?|lng|eastings?|northings?)( deg\w*| \d+)?$"
    r"|^(lat|lon|long|latitude|longitude) |\b(dip|mlt|depth|bearing|course|pitch|roll|yaw|fid)$"
    r"|uncertaint"
    # Other instruments' channels, which have anomalies and residuals too.
    r"|(?<!pseudo)(?<!pseudo )grav|bouguer|free ?air|isostat|mgal|\bvlf|topo|\bd[et]m\b"
)
_CORRECTED_FOR = re.compile(r"(heading|time|height|alt\w*|elev\w*|temp\w*) ?(?=corrected)")
_DERIVED = r"grad|\d ?vd|rtp|analytic|tilt| (vdr?|thd[rg]?|as)$"
#: A field in nT/m. A gradiometer may give plain nT, and gradients may enhance a total field.
_DERIVATIVE = re.compile(
    r"(?P<second>2 ?vd|\bsvd\b|(second|2nd) ?(vert\w* ?)?deriv)|1 ?vd|\b(fvd|[vh]g)\b"
    r"|\bd ?[tbf] ?d ?[xyz]\b| (vdr?|thd[rg]?|as)$|deriv(?!ed)|analytic|grad(?!io|e\b|e[ds]|.*enh)"
)
#: What tells apart the columns of two sensors.
_SENSOR = re.compile(
    r"\d+|(?<= )[ablr]$|top|bot(tom)?|upper|lower|left|right|port|starboard|stbd|front|rear"
)
#: Steps of processing, in the order in which they are usually applied.
_STEPS = (
    r"(?<!un)(comp|cmp)|filt|average|avg|mean",
    r"tmi|^value$",
    r"(?<!un)cor|diurn",
    r"edit|despik|clean",
    r"anom|resid|(mag ?|\b)res(mag)?\b|igrf|rm[fi]|tfa",
    r"(?<!un)(lev|lvl)|\btie",
    r"mlev|micro|decorr",
    r"final",
)

_SCALE = "(gps|gnss|utc|gmt|local)?"
#: Patterns for whole names without their separators, the best first.
_ROLES = {
    "line": (
        "lineheader",
        "(flight|flt|survey|f)?(line|linea|linha|ligne|linie|profile?|perfil|traverse|transect)"
        "(no|nr|num|number|id|name|label|index)?",
        "ln|lineid.*|track(no|number|id)|line(and)?seg(ment)?",
    ),
    "height": (
        "(gps|gnss|sensor|flight)(alt|altitude|height|ht|elev|elevation|z).*",
        "alt(itude)?(msl|asl|gps|wgs84)?",
        "(alt|altitude|height|elev|elevation)(?!.*(agl|radar|ground|err|acc)).*|hoe?he|altura",
        "(rad|radar|laser)(alt.*)?|r?alt.*|height.*|(terrain|ground)?clearance|agl|z|h",
        "geometryz",
    ),
    "time": (
        f"{_SCALE}(datetime|timestamp|time(ofday)?){_SCALE}(hhmmss+)?|utc|gmt|hhmmss+",
        "(uhr)?zeit|hora|heure|tiempo|(unix|posix|epoch)(time(stamp)?)?",
        "(gps|utc)?(sow|tow|sod|sec(ond)?s?(of(day|week))?)|timeofweek|(utc|gps|dec(imal)?)hours?",
        "elapsed(time)?|t",
    ),
    "date": (
        f"{_SCALE}(flight|flt|survey)?date{_SCALE}([ymd]{{6,8}})?|fecha|yyyymmdd|yymmdd",
        "dateheader",
        "(?!base|.*update|.*valid).*date",
    ),
    "year": ("year|yr|yyyy",),
    "month": ("month|mon",),
    "day": ("day",),
    "day_of_year": ("doy|dayofyear|j(ul(ian)?)?day|day",),
    "hour": ("hours?|hr|hh",),
    "minute": ("minutes?|min",),
    "second": ("sec(ond)?s?|ss",),
    "week": ("(gps|gnss)week(no|number)?|week",),
    "flight": ("flightheader", "(flight|flt)(no|nr|num|number|id)?"),
    "line_type": ("linetype",),
    "log": ("(sensor|probe)(no|nr|number|id)?",),
}
#: The height of the ground, unless the name goes on to say that it is a height above that.
_TERRAIN = re.compile(
    r"srtm|dtm|(?<!itu)dem(?!o)|dsm|topo|terrain|ground|gnd|surface|relief|bathy|seabed|seafloor"
    r"|aster|geoid(?!.*(alt|height))|gebco"
)
_ABOVE = re.compile(r"above|over|clearance|agl")
_CLEARANCE = re.compile(r"^r(ad|alt)|radar|radalt|laser|lidar|agl|clearance|ground|terrain|surface")
_ALTITUDE = re.compile(r"alt|elev|gps|gnss|baro|msl|asl|sea|ortho|ellips|geoid|wgs")
_OTHER = re.compile(
    r"fid|^(id|no|nr|index|counter|station|stn|mark|point|pitch|roll|yaw|dem|dtm|unnamed.*)$"
    r"|sat|dop|trace|depth|dist|speed|zone|igrf|line|topo|terrain"
)


class Pair(NamedTuple):
    """Two columns that may hold positions."""

    x: str
    y: str
    kind: str
    #: What else the names say, such as a datum.
    qualifier: str = ""


def words(name: str) -> list[str]:
    """The words of a name in lower case, without accents or unit."""
    stem = unicodedata.normalize("NFKD", split_unit(name)[0][:LONGEST_NAME])
    stem = "".join(letter for letter in stem if not unicodedata.combining(letter))
    return re.findall(r"[^\W_]+", re.sub(r"(?<=[a-z])(?=[A-Z])(?<!\bn)", " ", stem).lower())


@lru_cache(1024)
def squash(name: str) -> str:
    return "".join(words(name))


def coordinate_pairs(names: Iterable[str]) -> list[Pair]:
    """Every two names that differ only in their axis, by kind and then in the file's order."""
    found: defaultdict[str, dict[str, str]] = defaultdict(dict)
    for name in names:
        for axis, rest in _axes_in(name).items():
            found[axis].setdefault(rest, name)
    pairs = []
    for kind in _AXES:
        xs, ys = found[f"{kind}_x"], found[f"{kind}_y"]
        pairs += [Pair(xs[rest], ys[rest], kind, rest) for rest in xs if rest in ys]
    return pairs


def _axes_in(name: str) -> dict[str, str]:
    """The axes that a name speaks of, such as degrees_x, each with the rest of the name."""
    parts = words(_SOUTH_OR_WEST.sub("", name[:LONGEST_NAME]))
    parts = [part for part in parts if part != "deg"]
    matches = {i: match for i, part in enumerate(parts) if (match := _AXIS_WORD.fullmatch(part))}
    found: dict[str, str] = {}
    for i, match in matches.items():
        axis = str(match.lastgroup)
        rest = dict(enumerate(parts))
        rest[i] = parts[i][: match.start(axis)] + parts[i][match.end(axis) :]
        # A less telling axis word adds nothing, as in X_Easting and Longitude (E).
        for other in matches:
            if (matches[other].lastindex or 0) > (match.lastindex or 0):
                del rest[other]
        found.setdefault(axis, "".join(rest.values()))
    return {axis: rest for axis, rest in found.items() if not _NOT_POSITION.search(rest)}


def named_hemisphere(name: str) -> str:
    """S or W if a name such as "Latitude (°S)" ends in it, or else an empty string."""
    match = _SOUTH_OR_WEST.search(name)
    return match["side"][0].upper() if match and is_longitude_or_latitude(name) else ""


def is_longitude_or_latitude(name: str) -> bool:
    return any(axis.startswith("degrees") for axis in _axes_in(name))


def field_columns(units: dict[str, str]) -> list[str]:
    """Of columns with these units, those that may be the field, the most processed first."""

    # What a field was corrected for is not what it holds, as in mag_heading_corrected.
    spelled = {name: _CORRECTED_FOR.sub("", " ".join(words(name))) for name in units}

    def is_plainly_field(name: str) -> bool:
        return bool(_FIELD.search(spelled[name])) or is_magnetic(units[name])

    def rank(name: str) -> tuple[bool, ...]:
        text = spelled[name]
        steps = (bool(re.search(step, text)) for step in reversed(_STEPS))
        is_raw, is_derived = (bool(re.search(rule, text)) for rule in ("raw|unc", _DERIVED))
        return not is_derived, not is_raw, *steps, is_plainly_field(name)

    fields = [
        name for name in units if is_plainly_field(name) or _MAYBE_FIELD.search(spelled[name])
    ]
    fields = [name for name in fields if not _NOT_FIELD.search(spelled[name])]
    return sorted(fields, key=rank, reverse=True)


def sensor_columns(field: str, others: Iterable[str]) -> list[str]:
    """The columns that differ from a field's only in their sensor, as mag2 does from mag1."""

    def stem(name: str) -> str:
        return _SENSOR.sub("#", " ".join(words(name)))

    if re.search(_DERIVED, " ".join(words(field))) or field.isdecimal():
        return []
    return [name for name in others if squash(name) != squash(field) and stem(name) == stem(field)]


def is_processed(name: str) -> bool:
    """Whether the name of a field speaks of a correction."""
    return any(re.search(step, " ".join(words(name))) for step in _STEPS[2:])


def role_columns(names: Iterable[str], role: str) -> list[str]:
    """The names that suit a role other than position and field, the best first."""
    squashed = {name: squash(name) for name in names}
    if role == "height":
        squashed = {n: s for n, s in squashed.items() if not is_terrain(n)}
    matches = (n for rule in _ROLES[role] for n in squashed if re.fullmatch(rule, squashed[n]))
    return list(dict.fromkeys(matches))


def is_terrain(name: str) -> bool:
    return bool(_TERRAIN.search(squash(name)) and not _ABOVE.search(squash(name)))


def height_kind(name: str) -> str:
    """What the name of a height says that it is: "clearance", "altitude", or nothing."""
    kinds = {"clearance": _CLEARANCE, "altitude": _ALTITUDE}
    return next((kind for kind, rule in kinds.items() if rule.search(squash(name))), "")


def is_own_time(name: str) -> bool:
    """Whether a name speaks of a time, other than a base station's or a length of time."""
    text = squash(name)
    return bool(re.search("time|utc|stamp", text) and not re.search("base|diff|delta|zone", text))


def is_utc(name: str) -> bool:
    """Whether the name of a clock says that it keeps UTC, as that of a GPS does."""
    return bool(re.search(r"utc|gmt|zulu|gps|gnss", name.lower()))


def validity_columns(names: Iterable[str], field: str) -> list[str]:
    """The flags that say whether a field column is valid: its own, or else the file's."""
    flags = {
        name: re.fullmatch("(.*?)(is)?(valid|lock(ed)?)(flag)?", squash(name)) for name in names
    }
    subjects = {name: match[1] for name, match in flags.items() if match}
    own = [name for name in subjects if subjects[name] == squash(field).removesuffix("data")]
    return own or [name for name in subjects if re.fullmatch(r"(mag\d?|data)?", subjects[name])]


def is_known(name: str) -> bool:
    """Whether a name says anything about its column."""
    telling = (_FIELD, _MAYBE_FIELD, _NOT_FIELD, _NOT_POSITION, _OTHER, _TERRAIN)
    return bool(
        _axes_in(name)
        or any(role_columns([name], role) for role in _ROLES)
        or any(rule.search(" ".join(words(name))) for rule in telling)
    )
