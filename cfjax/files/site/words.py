"""The words with which people label APs, devices, coordinates and units."""

import re

_KINDS = {
    "ap": r"ap|access ?point|bs|base ?station|[ge]n(ode)?b|rrh|rr?u|trp|wap|csp|cell|site",
    "device": r"device|dev|ue|user|terminal|sensor|ms",
    "network": r"network|setup|reali[sz]ation|snapshot|drop|trial",
    "symbol": r"symbol",
    "antenna": r"antenna",
    "coordinate": r"coord(inate)?",
}
_ID = r"id|no|nr|num|number|index|idx|name|label"
_FILLERS = r"in|of|pos(ition)?|loc(ation)?|local|utm|above|ground|agl|row|unnamed"
VALUE = re.compile(r"gain|loss|beta|value|mask|serv|\b(pl|g)\b")
_COORDINATES = {
    "x": r"x|east(ing)?",
    "y": r"y|north(ing)?",
    "z": r"z|h|height|alt(itude)?",
    "latitude": r"lat(itude)?",
    "longitude": r"lon|lng|long(itude)?",
}
_SUMMARY = r"(grand |sub)?(total|sum|mean|average|avg|median|min|max|std|stdev|variance|count)s?"
METRES = {"m": 1.0, "km": 1e3, "cm": 1e-2, "mm": 1e-3, "ft": 0.3048, "yd": 0.9144, "mi": 1609.344}
_UNITS = {
    "m": r"m|met(er|re)s?",
    "km": r"km|kilomet(er|re)s?",
    "cm": r"cm|centimet(er|re)s?",
    "mm": r"mm|millimet(er|re)s?",
    "ft": r"ft|foot|feet",
    "yd": r"yd|yards?",
    "mi": r"mi|miles?",
    "degrees": r"deg(rees?)?",
    "dB": r"db",
    "dBm": r"dbm",
    "linear": r"lin(ear)?",
}


def plain(label: str) -> str:
    """Return a label's words in lower case, without its numbers and signs."""
    spaced = re.sub(r"(?<=[a-z]{2})(?=[A-Z][a-z])", " ", label.replace("°", " deg"))
    return " ".join(re.findall(r"[^\W\d_]+", spaced.lower()))


def _found(patterns: dict[str, str], label: str, ending: str = "") -> list[str]:
    """The names whose pattern is a word of the label, in the label's order."""
    words = plain(label)
    hits = {name: re.search(rf"\b({form}){ending}\b", words) for name, form in patterns.items()}
    return [name for _, name in sorted((hit.start(), name) for name, hit in hits.items() if hit)]


def kinds(label: str) -> list[str]:
    """Return what a label speaks of: "ap", "device" and so on."""
    return _found(_KINDS, label, rf"(s|{_ID})?")


def kind(label: str) -> str | None:
    """Return the one thing that a label speaks of, if there is one."""
    return found[0] if len(found := kinds(label)) == 1 else None


def common_kind(labels: list[str]) -> str | None:
    """Return what more than half of the labels speak of."""
    found = [kind(label) for label in labels]
    return next((one for one in set(found) if one and 2 * found.count(one) > len(found)), None)


def is_identifier(name: str) -> bool:
    """Whether a column of this name names or numbers the rows, as "cell_id" or "AP" does."""
    if re.fullmatch(r"#?|unnamed: ?0", name.lower()):
        return True
    things = "|".join(_KINDS.values())
    form = rf"row|(.* )?({_ID})|({things})s?({_ID})?( ({things}))?"
    return not re.search(r"\d", name) and bool(re.fullmatch(form, plain(name)))


def stem(name: str) -> str | None:
    """Return the words of a name such as "UE 12"; None if it has no number."""
    return plain(name) if re.search(r"\d", name) else None


def unknown(label: str) -> str:
    """Return the words of a label that name no thing, coordinate, unit or number."""
    known = "|".join([*_KINDS.values(), *_COORDINATES.values(), *_UNITS.values(), _ID, _FILLERS])
    return " ".join(re.sub(rf"\b({known})(s|{_ID})?\b", "", plain(label)).split())


def is_summary(label: str) -> bool:
    """Whether a label is that of a mean, a total or the like."""
    return bool(re.fullmatch(rf"{_SUMMARY}( {_UNITS['dB']})?", plain(label)))


def coordinate(name: str) -> str | None:
    """Return "x", "y", "z", "latitude" or "longitude", if that is what a column holds."""
    return next(iter(_found(_COORDINATES, name)), None)


def unit(label: str) -> str | None:
    """Return the unit that a label states, under our name for it."""
    return next(reversed(_found(_UNITS, label)), None)


def is_unit(label: str) -> bool:
    """Whether a label is a unit and nothing else."""
    return bool(re.fullmatch("|".join(_UNITS.values()), plain(label))) and not re.search(
        r"\d", label
    )


def natural(label: str) -> list:
    """A sort key that puts AP2 before AP10."""
    return [int(part) if i % 2 else part for i, part in enumerate(re.split(r"(\d+)", label))]


def identity(label: str) -> str:
    """Return a label in a form in which "AP 07", "ap7" and "7" are the same."""
    numbered = re.fullmatch(r"(\D*)(\d+)", label)
    if numbered and (not numbered[1] or is_identifier(numbered[1])):
        return str(int(numbered[2]))
    return label.lower()
