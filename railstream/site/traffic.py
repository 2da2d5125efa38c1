"""Settings for axle detectors, influence lines and load models. docs/axles.md explains them."""

from itertools import pairwise
from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from railstream.site.base import Factor, Name, NotNegative, Positive, Settings
from railstream.site.materials import Cracked

MAX_LINE_POINTS = 2000
Length = Annotated[float, Field(ge=0.1, le=2000)]
Track = Annotated[int, Field(ge=0, le=10_000)]


class Influence(Settings):
    """A beam, or a table from the user's own model."""

    spans_m: Annotated[tuple[Length, ...], Field(min_length=1, max_length=30)] | None = None
    ends: Literal["pinned", "clamped"] = "pinned"
    at_m: NotNegative | None = None
    effect: Literal["moment", "shear"] = "moment"
    file: str | None = None
    positions_m: Annotated[tuple[Annotated[float, Field(ge=-1e4, le=1e4)], ...], Field(max_length=MAX_LINE_POINTS)] = ()
    ordinates: tuple[Annotated[float, Field(ge=-1e4, le=1e4)], ...] = ()
    modulus_mm3: Annotated[float, Field(ge=1e3, le=1e13)] | None = None
    area_mm2: Annotated[float, Field(ge=1, le=1e9)] | None = None
    cracked: Cracked | None = None
    spread_m: Annotated[float, Field(ge=0, le=5)] = 0.0
    spread_shares: tuple[Positive, ...] = (1.0, 2.0, 1.0)
    tracks: dict[Track, Annotated[float, Field(ge=-10, le=10)]] | None = None
    dynamic_factor: bool = True
    determinant_length_m: Length | None = None

    @model_validator(mode="after")
    def _is_one_whole_line(self) -> Self:
        if self.modulus_mm3 and self.area_mm2:
            raise ValueError("give 'modulus_mm3' or 'area_mm2', not both")
        if self.cracked and (self.modulus_mm3 or self.area_mm2 or self.effect != "moment"):
            raise ValueError("a 'cracked' section is for moment, in place of 'modulus_mm3'")
        if (self.spans_m is not None) + (self.file is not None) + bool(self.positions_m) != 1:
            raise ValueError("a line is one of: 'spans_m', 'file', or 'positions_m' with 'ordinates'")
        if not 0 < len(self.spread_shares) <= 9:
            raise ValueError("'spread_shares' has 1 to 9 numbers")
        if self.spans_m is not None:
            needed = "modulus_mm3" if self.effect == "moment" else "area_mm2"
            if getattr(self, needed) is None and not self.cracked:
                raise ValueError(f"a beam's {self.effect} needs '{needed}'")
            if self.at_m is None and len(self.spans_m) > 1:
                raise ValueError("a continuous beam needs 'at_m', the section's distance from its first support")
            if (self.at_m or 0) > sum(self.spans_m) + 1e-9:
                raise ValueError(f"'at_m' lies beyond the beam's {sum(self.spans_m):g} m")
        elif self.file is None:
            positions = self.positions_m
            if len(positions) != len(self.ordinates) or len(set(positions)) < 2:
                raise ValueError("'positions_m' and 'ordinates' are lists of equal length, over some distance")
            if any(a > b for a, b in pairwise(positions)):
                raise ValueError("the line's positions must rise; give a position twice for a jump")
        return self


class Detector(Settings):
    id: Name
    files: Annotated[str, Field(min_length=1)] | None = None
    distance_m: Annotated[float, Field(ge=-1e5, le=1e5)] = 0.0
    track: Track | None = None
    direction: Literal[1, -1] | None = None
    speed_unit: Literal["km/h", "m/s"] | None = None


class Axles(Settings):
    traffic: Literal["rail", "road"] = "rail"
    min_quality: Annotated[float, Field(ge=0, le=1)] = 0.75
    min_speed_kmh: NotNegative = 30.0
    max_speed_change: Positive = 0.4
    max_axle_kn: Positive = 500.0
    max_spacing_m: Positive = 30.0
    overload_kn: Positive | None = None
    passenger_vehicles: tuple[Name, ...] = ()
    reorder_s: Annotated[float, Field(ge=0, le=3600)] = 30.0
    max_clock_offset_s: Annotated[float, Field(gt=0, le=7200)] = 300.0
    gauge_patience_hours: Annotated[float, Field(gt=0, le=72)] = 3.0
    assess_every_s: Annotated[int, Field(ge=1, le=86_400)] = 86_400


class TrainType(Settings):
    id: Name
    speed_kmh: Annotated[float, Field(ge=1, le=400)]
    loads_kn: Annotated[tuple[Annotated[float, Field(gt=0, le=2000)], ...], Field(min_length=1, max_length=2000)]
    spacings_m: tuple[Annotated[float, Field(gt=0, le=100)], ...] = ()

    @model_validator(mode="after")
    def _a_spacing_between_each_two_axles(self) -> Self:
        if len(self.spacings_m) != len(self.loads_kn) - 1:
            raise ValueError(f"{len(self.loads_kn)} axles need {len(self.loads_kn) - 1} spacings")
        return self


class Mix(Settings):
    id: Name
    trains_per_day: Annotated[dict[Name, Positive], Field(min_length=1)]


class Period(Settings):
    """Traffic before monitoring."""

    years: Annotated[float, Field(gt=0, le=300)]
    mix: Name
    mt_per_year: Annotated[float, Field(gt=0, le=1000)] | None = None
    axle_load_factor: Factor = 1.0
