"""The sections that describe the sample, the geometry, the plan and the beam."""

from pathlib import Path
from typing import Annotated, Literal, Self

from pydantic import (
    BaseModel,
    ConfigDict,
    Field,
    StringConstraints,
    field_validator,
    model_validator,
)

from acquisition.water import sound_speed_in_water

MAX_VIEWS = 100_000

# Keys that say the same thing in two ways, by section: a file holds one side only.
RIVAL_KEYS = {
    "sample": ({"sound_speed"}, {"water_temperature_c"}),
    "scan": ({"angles_deg"}, {"views", "start_deg", "arc_deg", "spacing", "seed"}),
}

Angle = Annotated[float, Field(ge=-3600, le=3600)]
Wavelength = Annotated[float, Field(ge=180, le=20_000)]
Reason = Annotated[str, StringConstraints(strip_whitespace=True, min_length=1, max_length=1000)]


class Section(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)

    def _refuse_rivals(self, section: str) -> Self:
        given = [sorted(side & self.model_fields_set) for side in RIVAL_KEYS[section]]
        if all(given):
            raise ValueError(f"give either {' or '.join(map(', '.join, given))}, not both")
        return self


class SampleConfig(Section):
    name: str = Field(default="", max_length=1000)
    # Not living tissue, so that the skin exposure limits do not apply.
    phantom: bool = False
    # How far from the rotation axis the absorbers reach.
    radius_mm: float | None = Field(default=None, gt=0, le=1000)
    sound_speed: float | None = Field(default=None, ge=300, le=7000)
    water_temperature_c: float | None = Field(default=None, ge=0, le=95)

    @property
    def resolved_sound_speed(self) -> float:
        if self.water_temperature_c is not None:
            return sound_speed_in_water(self.water_temperature_c)
        return self.sound_speed or 1500.0

    @model_validator(mode="after")
    def _one_speed(self) -> Self:
        return self._refuse_rivals("sample")


class TransducerConfig(Section):
    radius_mm: float = Field(ge=1, le=1000)
    centre_frequency_mhz: float | None = Field(default=None, ge=0.01, le=1000)
    bandwidth_percent: float | None = Field(default=None, ge=2, le=200)
    impulse_response: Path | None = None

    @model_validator(mode="after")
    def _band_is_whole(self) -> Self:
        if (self.centre_frequency_mhz is None) != (self.bandwidth_percent is None):
            raise ValueError("give both centre_frequency_mhz and bandwidth_percent, or neither")
        return self


class ScanConfig(Section):
    views: int = Field(default=90, ge=1, le=MAX_VIEWS)
    start_deg: Angle = 0.0
    arc_deg: float = Field(default=360.0, gt=0, le=360)
    spacing: Literal["even", "random"] = "even"
    seed: int = Field(default=0, ge=0, lt=2**63)
    angles_deg: list[Angle] | None = Field(default=None, min_length=1, max_length=MAX_VIEWS)
    # Left out: progressive with a stop rule, otherwise sequential.
    order: Literal["sequential", "progressive"] | None = None
    wavelengths_nm: list[Wavelength] | None = Field(default=None, min_length=1, max_length=1000)
    repeats: int = Field(default=1, ge=1, le=10_000)
    closing_repeat: bool = True
    retries: int = Field(default=2, ge=0, le=10)
    auto_range: bool = False
    # From the digitiser's trigger to the light.
    light_delay_us: float = Field(default=0.0, ge=-1000, le=1000)

    @model_validator(mode="after")
    def _one_plan(self) -> Self:
        return self._refuse_rivals("scan")


class MotionConfig(Section):
    """Positions are the stage's own degrees: 0 puts the transducer on the +x axis."""

    # Where a positive move of the stage takes the transducer, seen from the sample.
    turns: Literal["counter-clockwise", "clockwise"] = "counter-clockwise"
    settle_s: float = Field(default=0.2, ge=0, le=600)
    backlash_deg: float = Field(default=1.0, ge=0, le=30)
    min_deg: Angle = -360.0
    max_deg: Angle = 360.0

    @property
    def sign(self) -> int:
        """``angle = sign * stage position``."""
        return 1 if self.turns == "counter-clockwise" else -1

    @model_validator(mode="after")
    def _limits_leave_room(self) -> Self:
        if self.min_deg + self.backlash_deg > self.max_deg:
            raise ValueError("max_deg must be at least min_deg plus backlash_deg")
        return self


class SafetyConfig(Section):
    # At the sample; the highest over the scan's wavelengths.
    pulse_energy_mj: float | None = Field(default=None, gt=0, le=100_000)
    spot_diameter_mm: float | None = Field(default=None, ge=0.001, le=1000)
    # Why the exposure limits may be passed. Stored with the scan.
    override: Reason | None = None
    hang_timeout_s: float = Field(default=3.0, ge=0.5, le=60)

    @field_validator("override")
    @classmethod
    def _is_a_reason(cls, text: str | None) -> str | None:
        """Whoever writes "no" here means the opposite of an override."""
        if text is not None and text.lower() in ("0", "n", "no", "none", "off", "false"):
            raise ValueError("leave the key out, or give the reason for passing the limits")
        return text
