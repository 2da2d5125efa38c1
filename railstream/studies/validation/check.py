"""One published value beside ours."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass


@dataclass(frozen=True)
class Check:
    what: str
    published: str
    """As printed, which gives its precision."""
    ours: float
    share: float = 0.0
    """The relative difference that is allowed, where that is more than the rounding of the printed value."""
    reason: str = ""
    """Why it cannot be reproduced."""

    @property
    def difference(self) -> float:
        return self.ours - float(self.published)

    @property
    def tolerance(self) -> float:
        digits, _, exponent = self.published.partition("e")
        last_digit = 10.0 ** (int(exponent or 0) - len(digits.partition(".")[2]))
        return max(0.5 * last_digit, self.share * abs(float(self.published)))

    @property
    def agrees(self) -> bool:
        return abs(self.difference) <= self.tolerance


def several(what: str, published: dict[str, str], ours: Iterable[float], share: float = 0.0) -> Iterator[Check]:
    for (name, printed), value in zip(published.items(), ours, strict=True):
        yield Check(f"{what}: {name}", printed, float(value), share)
