"""The ``[simulation]`` section: what is really true on the simulated bench.

Only the simulators read it. To the scan these are hidden, as they would be in the laboratory.
"""

from pathlib import Path
from typing import Annotated, Literal, Self

from pydantic import BaseModel, ConfigDict, Field, model_validator

_STRICT = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)
_LINK_FAULTS = ("late_reply", "garbled_reply", "missing_reply", "dropped_link")

_Share = Annotated[float, Field(ge=0, le=1)]
_Millimetres = Annotated[float, Field(ge=-200, le=200)]


class FaultConfig(BaseModel):
    """One ``[[simulation.faults]]`` table."""

    model_config = _STRICT

    kind: Literal[
        "late_reply",
        "garbled_reply",
        "missing_reply",
        "dropped_link",
        "no_trigger",
        "open_interlock",
        "blocked_beam",
        "stall",
        "lost_steps",
    ]
    instrument: Literal["laser", "stage", "receiver", "digitiser"] | None = None
    after_acquisitions: int = Field(default=0, ge=0)
    # Wait for a command to `instrument` that contains this text.
    command: str = ""
    # How many replies are spoilt.
    count: int = Field(default=1, ge=1)
    # Real time: how late a reply is, or how long any other fault lasts.
    duration_s: float | None = Field(default=None, gt=0, le=86400)
    lost_deg: float = Field(default=1.0, gt=0, le=360)

    @model_validator(mode="after")
    def _names_its_instrument(self) -> Self:
        if self.instrument is None and (self.kind in _LINK_FAULTS or self.command):
            raise ValueError("this fault needs an instrument: laser, stage, receiver or digitiser")
        return self


class SimulationConfig(BaseModel):
    """A key that is None takes its value from the rest of the configuration."""

    model_config = _STRICT

    phantom: Literal[
        "vessels", "rods", "shepp-logan", "forbild", "dots", "point", "letter-f", "tubes", "empty"
    ] = "vessels"
    # Takes the place of `phantom`.
    picture: Path | None = None
    size_mm: float = Field(default=20.0, ge=1, le=200)
    centre_mm: tuple[_Millimetres, _Millimetres] = (0.0, 0.0)
    saturations: tuple[_Share, _Share] = (0.95, 0.6)
    seed: int = Field(default=0, ge=0)

    sound_speed: float | None = Field(default=None, ge=300, le=7000)
    radius_error_mm: _Millimetres = 0.0
    trigger_delay_us: float = Field(default=0.0, ge=-100, le=100)
    inverted_polarity: bool = False
    phase_deg: float = Field(default=0.0, ge=-360, le=360)
    turns: Literal["counter-clockwise", "clockwise"] | None = None
    backlash_deg: float = Field(default=0.0, ge=0, le=30)

    # At the transducer, before the receiver's gain.
    signal_mv: float = Field(default=3.0, ge=0, le=1000)
    noise_mv: float = Field(default=0.15, ge=0, le=1000)
    spike_mv: float = Field(default=3.0, ge=0, le=1000)
    # The receiver's own offset, at its output.
    level_v: float = Field(default=0.005, ge=-1000, le=1000)
    energy_jitter_percent: float = Field(default=2.0, ge=0, le=100)
    timing_jitter_ns: float = Field(default=1.0, ge=0, le=1000)
    # Drifts are per acquisition, so that they do not depend on the simulation's speed.
    energy_drift_percent: float = Field(default=0.0, ge=-50, le=50)
    sound_speed_drift: float = Field(default=0.0, ge=-10, le=10)

    laser_echo: bool = False
    final_newline: bool = True
    reply_piece_bytes: int | None = Field(default=None, ge=1)
    faults: tuple[FaultConfig, ...] = ()
