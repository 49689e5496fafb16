"""`pascan reconstruct` and `pascan calibrate`."""

from pathlib import Path
from typing import Annotated

import typer

import pascan
from pascan._cli import options as flag


def register(app: typer.Typer) -> None:
    app.command()(reconstruct)


def reconstruct(
    source: flag.Source,
    output: Annotated[Path, typer.Option("--output", "-o", help=".h5, .npy, .tiff or .png")],
    method: flag.Method = None,
    parameters: flag.Parameters = None,
    weight_rule: Annotated[
        str | None, typer.Option(help="l-curve, discrepancy, model-function or p-sweep.")
    ] = None,
    pixels: flag.Pixels = None,
    fov_mm: flag.FovMm = None,
    centre_mm: flag.CentreMm = None,
    views: flag.Views = None,
    wavelength_nm: flag.WavelengthNm = None,
    sound_speed: flag.SoundSpeed = None,
    water_temperature_c: flag.WaterTemperatureC = None,
    radius_mm: flag.RadiusMm = None,
    delay_us: flag.DelayUs = None,
    impulse_response: flag.ImpulseResponse = None,
    phase_deg: flag.PhaseDeg = None,
    blank_us: flag.BlankUs = None,
    band_mhz: flag.BandMhz = None,
    autofocus: Annotated[
        bool | None, typer.Option("--autofocus", help="Calibrate on the scan itself first.")
    ] = None,
    like: Annotated[
        Path | None, typer.Option(help="Take the settings of an earlier .h5 image.")
    ] = None,
) -> None:
    """Make the image of a saved, running or interrupted scan."""
    image = pascan.reconstruct(**locals() | {"parameters": flag.parse_parameters(parameters)})
    settings, choices = image.settings, image.choices
    typer.echo(
        f"{output}: {settings['method']}, {choices['views']} views, {settings['pixels']} pixels "
        f"over {settings['fov_mm']:g} mm, {choices['sound_speed']:.1f} m/s, "
        f"phase {choices['phase_deg']:.0f}°"
    )
