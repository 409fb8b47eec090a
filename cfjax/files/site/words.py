"""Recognises the words with which files label APs, devices, coordinates and units.

A label is any name in a file: a column's header, a row's name, or the name of an axis or variable.
Its kind is the sort of thing that it refers to. For example, "gNB 3" has the kind "ap", and "ue_id"
has the kind "device". The patterns below are matched against the words that `normalise` extracts.
Each lists alternative spellings. For example, `[ge]n(ode)?b` matches "gnb", "enb" and "enodeb".
"""

import re

_KIND_PATTERNS = {
    "ap": r"ap|access ?point|bs|base ?station|[ge]n(ode)?b|rrh|rr?u|trp|wap|csp|cell|site",
    "device": r"device|dev|ue|user|terminal|sensor|ms",
    "network": r"network|setup|reali[sz]ation|snapshot|drop|trial",
    "symbol": r"symbol",
    "antenna": r"antenna",
    "coordinate": r"coord(inate)?",
}
_ID_WORDS = r"id|no|nr|num|number|index|idx|name|label"
_FILLER_WORDS = r"in|of|pos(ition)?|loc(ation)?|local|utm|above|ground|agl|row|unnamed"
# Matches the name of a column that holds the links' values: gains, path losses or a cluster mask.
# Examples are "path loss", "serving" and "pl".
VALUE_PATTERN = re.compile(r"gain|loss|beta|value|mask|serv|\b(pl|g)\b")
_COORDINATE_PATTERNS = {
    "x": r"x|east(ing)?",
    "y": r"y|north(ing)?",
    "z": r"z|h|height|alt(itude)?",
    "latitude": r"lat(itude)?",
    "longitude": r"lon|lng|long(itude)?",
}
# Matches the name of a summary statistic, such as "mean", "subtotal" or "grand totals".
_SUMMARY_WORDS = (
    r"(grand |sub)?(total|sum|mean|average|avg|median|min|max|std|stdev|variance|count)s?"
)
# The size of each unit of length, in metres.
METRES_PER_UNIT = {
    "m": 1.0,
    "km": 1e3,
    "cm": 1e-2,
    "mm": 1e-3,
    "ft": 0.3048,
    "yd": 0.9144,
    "mi": 1609.344,
}
_UNIT_PATTERNS = {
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


def normalise(label: str) -> str:
    """Return a label's words in lower case, separated by spaces, without digits or punctuation.

    For example, "pathLoss_2 (dB)" becomes "path loss db". A degree sign becomes "deg".
    """
    # Split camel case after two lower-case letters, so "pathLoss" is split, but "gNodeB" is not.
    spaced = re.sub(r"(?<=[a-z]{2})(?=[A-Z][a-z])", " ", label.replace("°", " deg"))
    return " ".join(re.findall(r"[^\W\d_]+", spaced.lower()))  # runs of letters: "ap_12" gives "ap"


def _matching_names(patterns: dict[str, str], label: str, suffix: str = "") -> list[str]:
    """Return the names whose pattern, followed by `suffix`, matches a whole word of the label.

    They are in the order in which their words occur in the label.
    """
    words = normalise(label)
    matches = {
        name: re.search(rf"\b({pattern}){suffix}\b", words) for name, pattern in patterns.items()
    }
    return [
        name
        for _, name in sorted((match.start(), name) for name, match in matches.items() if match)
    ]


def kinds(label: str) -> list[str]:
    """Return the kinds of thing that a label mentions, such as "ap" and "device", in its order."""
    # The suffix also admits a plural or an attached ID word, as in "aps" or "ueid".
    return _matching_names(_KIND_PATTERNS, label, rf"(s|{_ID_WORDS})?")


def kind(label: str) -> str | None:
    """Return the kind of thing that a label mentions, or None if it mentions none or several."""
    mentioned = kinds(label)
    return mentioned[0] if len(mentioned) == 1 else None


def common_kind(labels: list[str]) -> str | None:
    """Return the kind that more than half of the labels have, or None if there is no such kind."""
    label_kinds = [kind(label) for label in labels]
    return next(
        (
            candidate
            for candidate in set(label_kinds)
            if candidate and 2 * label_kinds.count(candidate) > len(label_kinds)
        ),
        None,
    )


def is_identifier(name: str) -> bool:
    """Return whether a column's name, such as "cell_id" or "AP", says that it holds the rows' IDs.

    An empty name, "#" and pandas' "Unnamed: 0" count too.
    """
    if re.fullmatch(r"#?|unnamed: ?0", name.lower()):
        return True
    any_kind = "|".join(_KIND_PATTERNS.values())
    # The three forms are "row"; a name that ends in an ID word, such as "cell id"; and one or two
    # kinds, such as "aps", "ueid" or "ap ue".
    pattern = rf"row|(.* )?({_ID_WORDS})|({any_kind})s?({_ID_WORDS})?( ({any_kind}))?"
    return not re.search(r"\d", name) and bool(re.fullmatch(pattern, normalise(name)))


def stem(name: str) -> str | None:
    """Return the words of a numbered name, such as "ue" for "UE 12", or None if it has no digit."""
    return normalise(name) if re.search(r"\d", name) else None


def unrecognised(label: str) -> str:
    """Return the words of a label that are not a known kind, coordinate, unit, ID or filler."""
    known = "|".join(
        [
            *_KIND_PATTERNS.values(),
            *_COORDINATE_PATTERNS.values(),
            *_UNIT_PATTERNS.values(),
            _ID_WORDS,
            _FILLER_WORDS,
        ]
    )
    # Delete each known word, with any plural or ID ending: "ueid speed" leaves "speed".
    return " ".join(re.sub(rf"\b({known})(s|{_ID_WORDS})?\b", "", normalise(label)).split())


def is_summary(label: str) -> bool:
    """Return whether a label is that of a summary statistic, such as a mean or a total."""
    # The unit dB may follow, as in "Mean (dB)".
    return bool(re.fullmatch(rf"{_SUMMARY_WORDS}( {_UNIT_PATTERNS['dB']})?", normalise(label)))


def coordinate(name: str) -> str | None:
    """Return the first coordinate that a name mentions, or None if it mentions none.

    The coordinates are "x", "y", "z", "latitude" and "longitude".
    """
    return next(iter(_matching_names(_COORDINATE_PATTERNS, name)), None)


def unit(label: str) -> str | None:
    """Return the last unit that a label mentions, or None if it mentions none.

    The result is a standard spelling: a key of `METRES_PER_UNIT`, "degrees", "dB", "dBm" or
    "linear".
    """
    return next(reversed(_matching_names(_UNIT_PATTERNS, label)), None)


def is_unit(label: str) -> bool:
    """Return whether a label is a unit and nothing else."""
    return bool(
        re.fullmatch("|".join(_UNIT_PATTERNS.values()), normalise(label))
    ) and not re.search(r"\d", label)


def natural_sort_key(label: str) -> list:
    """Return a sort key that compares the numbers in labels by value, so AP2 precedes AP10."""
    return [int(part) if i % 2 else part for i, part in enumerate(re.split(r"(\d+)", label))]


def canonical_name(label: str) -> str:
    """Return the form in which files' labels are compared, so "AP 07", "ap7" and "7" all match."""
    # Split a label that ends in its only number: "AP 07" gives "AP " and "07".
    numbered = re.fullmatch(r"(\D*)(\d+)", label)
    if numbered and (not numbered[1] or is_identifier(numbered[1])):
        return str(int(numbered[2]))
    return label.lower()
