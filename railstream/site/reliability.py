"""A section's settings for reliability and extreme values."""

from datetime import date
from typing import Annotated, Any, Literal, Self

from pydantic import Field, field_validator, model_validator

from railstream.errors import suggestion
from railstream.site.base import Name, Positive, Settings

# Leander (2018), section 3.2; EN 1990 as in Houtenbos (2016); ISO 13822 as in Verdenius et al.; Grigoriou (2015).
TARGETS = {
    "leander": 3.1,
    "cc1": 3.3,
    "cc2": 3.8,
    "cc3": 4.3,
    "iso13822-low": 2.3,
    "iso13822-high": 3.1,
    "grigoriou": 3.8,
}
STRESS_VARIABLES = ("measurement", "model", "dynamics", "weighing")
DAMAGE_VARIABLES = ("traffic", "load_model")
OWN_VARIABLES = {
    "leander": ("strength",),
    "houtenbos": ("log_n",),
    "verdenius": ("log_c", "fatigue_limit"),
    "houtenbos-concrete": ("strength",),
    "grigoriou": (),
    "hjorth-boysen": ("tension", "compression"),
}
RAY_VARIABLES = ("log_k", "sigma", "residual")

Model = Literal["leander", "verdenius", "houtenbos"]
TailKind = Literal["exponential", "pareto", "gev"]
Block = Literal["day", "week", "month"]


def variable_names(model: str, rays: int) -> tuple[str, ...]:
    of_rays = (f"{name}_{ray + 1}" for ray in range(rays) for name in RAY_VARIABLES)
    return (*STRESS_VARIABLES, *DAMAGE_VARIABLES, "critical_damage", *OWN_VARIABLES[model], *of_rays)


class Variable(Settings):
    distribution: Literal["lognormal", "normal", "weibull", "triangular", "uniform"] = "lognormal"
    mean: Annotated[float, Field(ge=1e-6, le=1e6)] = 1.0
    cov: Annotated[float, Field(ge=0, le=2)] | None = None
    sd: Annotated[float, Field(ge=0)] | None = None

    @property
    def deviation(self) -> float:
        return self.sd if self.sd is not None else self.mean * (self.cov or 0.0)

    @model_validator(mode="after")
    def _has_one_spread(self) -> Self:
        if (self.cov is None) == (self.sd is None) or self.deviation > 2 * self.mean:
            raise ValueError("a variable has either 'cov' or 'sd', of at most twice its mean; 0 fixes it")
        return self


class Correlation(Settings):
    between: tuple[Name, Name]
    value: Annotated[float, Field(gt=-1, lt=1)]


class Ultimate(Settings):
    """Defaults are those of Grigoriou (2015)."""

    resistance_mean: Positive
    resistance_characteristic: Positive
    beta: Annotated[float, Field(ge=1, le=8)] = 3.8
    significance: Annotated[float, Field(gt=0, le=0.5)] = 0.01
    traffic_factor: Positive = 1.1
    permanent_factor: Positive = 1.2
    resistance_factor: Positive = 1.0

    @model_validator(mode="after")
    def _mean_is_larger(self) -> Self:
        if self.resistance_mean <= self.resistance_characteristic:
            raise ValueError("the mean resistance must exceed the characteristic one")
        return self


class Reliability(Settings):
    model: Model | None = None
    target_beta: Annotated[float, Field(ge=0, le=10)] = 3.1
    miner_cov: Annotated[float, Field(ge=0.01, le=2)] | None = None
    strength_cov: Annotated[float, Field(ge=0.01, le=2)] | None = None
    stress_cov: Annotated[float, Field(ge=0, le=1)] | None = None
    monthly_cov: Annotated[float, Field(ge=0, le=1)] = 0.2
    variables: dict[Name, Variable] = Field(default_factory=dict)
    correlations: tuple[Correlation, ...] = ()
    calibrated_by: Name | None = None
    model_correlation: Annotated[float, Field(ge=0, le=1)] | None = None
    crack_free_on: date | None = None
    return_years: Positive = 100.0
    tail: TailKind = "exponential"
    threshold_mpa: Positive | None = None
    block: Block = "week"
    ultimate: Ultimate | None = None

    @field_validator("target_beta", mode="before")
    @classmethod
    def _preset(cls, target: Any) -> Any:
        if isinstance(target, str) and target.lower() not in TARGETS:
            raise ValueError(f"it is a number or a preset. {suggestion(target, TARGETS)}")
        return TARGETS[target.lower()] if isinstance(target, str) else target

    @model_validator(mode="after")
    def _is_whole(self) -> Self:
        if (self.calibrated_by is None) != (self.model_correlation is None):
            raise ValueError("'calibrated_by' and 'model_correlation' go together")
        if any(one.between[0] == one.between[1] for one in self.correlations):
            raise ValueError("a correlation is between two different variables")
        return self

    def check_names(self, model: str, rays: int) -> None:
        known = variable_names(model, rays)
        for name in (*self.variables, *(name for one in self.correlations for name in one.between)):
            if name not in known:
                raise ValueError(f"{model} has no variable '{name}'. {suggestion(name, known)}")
