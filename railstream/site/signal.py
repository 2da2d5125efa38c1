"""A bridge's settings for the removal of interference and the detection of passages."""

from typing import Annotated, Literal

from pydantic import Field, field_validator

from railstream.site.base import NotNegative, Positive, Settings

MAINS_FROM_HZ = 40.0


class Filter(Settings):
    method: Literal["tracking", "fixed"] = "tracking"
    supply_hz: Annotated[float, Field(ge=0, le=1000)] | None = None
    harmonics: Literal["auto", "odd", "all"] = "auto"
    notch_above_hz: NotNegative = 75.0
    notch_width_hz: Annotated[float, Field(ge=0.1, le=10)] = 2.0
    max_notches: Annotated[int, Field(ge=0, le=40)] = 12
    lowpass_hz: NotNegative = 75.0
    lowpass_order: Annotated[int, Field(ge=1, le=12)] = 4

    @field_validator("supply_hz")
    @classmethod
    def _a_real_supply(cls, supply_hz: float | None) -> float | None:
        if supply_hz and supply_hz < 10:
            raise ValueError("a supply is 16.7, 50 or 60 Hz or near them; 0 leaves interference in")
        return supply_hz

    @property
    def notched_hz(self) -> float:
        return 16.7 if self.supply_hz is None else self.supply_hz

    def is_odd(self, supply_hz: float) -> bool:
        """Traction current is symmetric and has odd harmonics; mains hum reaches gauges with even ones too."""
        return self.harmonics == "odd" or (self.harmonics == "auto" and supply_hz < MAINS_FROM_HZ)


class Detection(Settings):
    min_peak_mpa: Positive = 2.0
    noise_factor: Annotated[float, Field(ge=3, le=100)] = 6.0
    rest_band_mpa: Positive = 0.5
    pre_trigger_s: Annotated[float, Field(ge=0, le=5)] = 2.0
    quiet_s: Annotated[float, Field(gt=0, le=300)] = 3.0
    parked_s: Annotated[float, Field(gt=0, le=300)] = 30.0
    max_parked_hours: Positive = 24.0
    max_drift_mpa_per_min: NotNegative = 1.0
    count_thermal_cycles: bool = False
    gate_mpa: NotNegative = 1.0
    max_jump_mpa: Positive = 10.0
    max_noise_mpa: Positive = 4.0
