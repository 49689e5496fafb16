"""The ``[reconstruction]`` and ``[stop]`` sections: the image made while a scan runs."""

from pydantic import BaseModel, ConfigDict, Field

_STRICT = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)


class ReconstructionConfig(BaseModel):
    """A key left out takes the default of ``pascan reconstruct``."""

    model_config = _STRICT

    # Build the image as records arrive, and save it beside the scan when the scan ends.
    online: bool = True
    pixels: int | None = Field(default=None, ge=16, le=2048)
    fov_mm: float | None = Field(default=None, gt=0, le=1000)
    centre_mm: tuple[float, float] | None = None
    # For the saved image. The preview always uses non-negative total variation.
    method: str | None = None
    parameters: dict[str, bool | int | float | str] = Field(default_factory=dict)
    preview_pixels: int = Field(default=128, ge=32, le=512)


class StopConfig(BaseModel):
    """End the scan once more views no longer change the image."""

    model_config = _STRICT

    enabled: bool = True
    # How much the latest quarter of the views may change the image, relative to its norm.
    tolerance: float = Field(default=0.1, gt=0, lt=1)
    min_views: int = Field(default=24, ge=8)
