"""Flags that several imaging commands share."""

from pathlib import Path
from typing import Annotated

import typer

from pascan._errors import PascanError

_FIELD, _PHYSICS = "Field and views", "Bench"


def _option(
    panel: str, text: str, *names: str, metavar: str | None = None
) -> typer.models.OptionInfo:
    return typer.Option(
        *names, help=text, rich_help_panel=panel, metavar=metavar, show_default=False
    )


Source = Annotated[Path, typer.Argument(metavar="INPUT", help="A scan file or an IPASC file.")]
Method = Annotated[
    str | None, typer.Option(help="One of `pascan methods`; auto if left out.", show_default=False)
]
Parameters = Annotated[
    list[str] | None,
    typer.Option("--param", "-p", metavar="NAME=VALUE", help="A method's parameter; repeatable."),
]
Pixels = Annotated[int | None, _option(_FIELD, "Pixels along each side; 256 if left out.")]
FovMm = Annotated[float | None, _option(_FIELD, "Width of the field; else from the signal.")]
CentreMm = Annotated[
    tuple[float, float] | None, _option(_FIELD, "Centre of the field.", metavar="X Y")
]
Views = Annotated[int | None, _option(_FIELD, "Use this many views, evenly spread.")]
WavelengthNm = Annotated[float | None, _option(_FIELD, "Use this wavelength alone.")]
SoundSpeed = Annotated[float | None, _option(_PHYSICS, "In m/s, in place of the file's.")]
WaterTemperatureC = Annotated[float | None, _option(_PHYSICS, "Take the sound speed from this.")]
RadiusMm = Annotated[float | None, _option(_PHYSICS, "Scan radius, in place of the file's.")]
DelayUs = Annotated[float | None, _option(_PHYSICS, "How late signals appear in the record.")]
ImpulseResponse = Annotated[Path | None, _option(_PHYSICS, "A measured impulse response.")]
PhaseDeg = Annotated[float | None, _option(_PHYSICS, "Receive chain's phase; else from the data.")]
BlankUs = Annotated[float | None, _option(_PHYSICS, "Ignore traces before this time.")]
BandMhz = Annotated[
    tuple[float, float] | None, _option(_PHYSICS, "Band-pass filter's edges.", metavar="LOW HIGH")
]
WeightRule = Annotated[
    str | None, typer.Option(help="l-curve, discrepancy, model-function or p-sweep.")
]
Autofocus = Annotated[
    bool | None, _option(_PHYSICS, "Calibrate on the scan itself first.", "--autofocus")
]
Like = Annotated[Path | None, typer.Option(help="Take the settings of an earlier .h5 image.")]


def parse_parameters(pairs: list[str] | None) -> dict[str, str] | None:
    """``["weight=0.1"]`` as ``{"weight": "0.1"}``."""
    for pair in pairs or ():
        if "=" not in pair:
            raise PascanError(f"--param {pair!r} has no value. Write it as NAME=VALUE.")
    split = (pair.partition("=") for pair in pairs or ())
    return {name.strip(): value.strip() for name, _, value in split} or None
