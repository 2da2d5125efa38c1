"""Units of gauge readings, however they are spelled."""

import re
import unicodedata

from railstream.errors import RailstreamError

MICROSTRAIN = "um/m"

# canonical name: (quantity, size in the quantity's base unit)
_UNITS = {
    "m/m": ("strain", 1.0),
    "%": ("strain", 1e-2),
    "mm/m": ("strain", 1e-3),
    MICROSTRAIN: ("strain", 1e-6),
    "nm/m": ("strain", 1e-9),
    "MPa": ("stress", 1.0),
    "V": ("voltage", 1.0),
    "mV": ("voltage", 1e-3),
    "V/V": ("ratio", 1.0),
    "mV/V": ("ratio", 1e-3),
}
_SPELLINGS = {name.lower(): name for name in _UNITS} | {
    spelling: name
    for name, spellings in {
        "m/m": "strain strains e mm/mm in/in",
        "mm/m": "millistrain mstrain me",
        MICROSTRAIN: "ue ustrain ustrains ustr ust ueps uepsilon microstrain microstrains micro-strain "
        "microe uin/in 1e-6 10^-6 mue",
        "MPa": "n/mm2 n/mm^2",
        "V": "volt volts",
    }.items()
    for spelling in spellings.split()
}
# Units of what else loggers record. A column in one of these is never taken for strain.
_OTHERS = re.compile(
    r"[mun]?s|secs?|seconds?|min|h|ts|rn|utc|[kmcu]?m|in|[km]?nm?|kgf?|t|[km]?g|m/s(\^?2)?|mm/s|km/h|k?hz"
    r"|(deg|°|o)?[ck]|(deg|°)f?|m?rad|k?pa|m?bar|m?a|ohms?|%rh|unitless|yyyy.*|dd.*|hh.*"
)


def _plain(text: str) -> str:
    plain = unicodedata.normalize("NFKC", text).lower().replace("μ", "u").replace("\\", "/")
    return re.sub(r"[\s_]", "", re.sub("[εɛ]", "e", plain))


def recognise(text: str) -> str | None:
    """The canonical name of a unit that a gauge can read in, or None."""
    return _SPELLINGS.get(_plain(text))


def is_unit(text: str) -> bool:
    """Whether this is a known unit of anything."""
    return bool(recognise(text) or _OTHERS.fullmatch(_plain(text)))


def canonical(text: str) -> str:
    name = recognise(text)
    if name is None:
        raise RailstreamError(f"unknown unit '{text}'. Use one of: {', '.join(_UNITS)}.")
    return name


def quantity(unit: str) -> str:
    """What a canonical unit measures: strain, stress, voltage or (bridge) ratio."""
    return _UNITS[unit][0]


def size(unit: str) -> float:
    """One of this unit in m/m, MPa, V or V/V."""
    return _UNITS[unit][1]
