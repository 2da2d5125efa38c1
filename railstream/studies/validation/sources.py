"""All the checks, by source."""

from typing import Any

from railstream.studies.fleets import Advance
from railstream.studies.validation import grigoriou, hjorth_boysen, houtenbos, steel

_SOURCES = {
    houtenbos.SOURCE: (houtenbos.checks, houtenbos.UNCHECKABLE),
    grigoriou.SOURCE: (grigoriou.checks, grigoriou.UNCHECKABLE),
    hjorth_boysen.SOURCE: (hjorth_boysen.checks, hjorth_boysen.UNCHECKABLE),
    steel.LEANDER: (steel.leander, steel.LEANDER_UNCHECKABLE),
    steel.VERDENIUS: (steel.verdenius, steel.VERDENIUS_UNCHECKABLE),
}


def validate(advance: Advance) -> dict[str, Any]:
    """A check with a `reason` is known not to agree. Any other that does not is a fault of ours."""
    checks, unchecked = [], []
    for source, (work, uncheckable) in _SOURCES.items():
        for one in work():
            figures = {"published": float(one.published), "ours": float(one.ours), "difference": float(one.difference)}
            verdict = {"tolerance": one.tolerance, "agrees": bool(one.agrees), "reason": one.reason or None}
            checks.append({"source": source, "what": one.what, "printed": one.published} | figures | verdict)
        unchecked += [{"source": source, "what": what, "reason": reason} for what, reason in uncheckable.items()]
        advance(1 / len(_SOURCES))
    return {"checks": checks, "unchecked": unchecked}
