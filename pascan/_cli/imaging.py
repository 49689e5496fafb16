"""`pascan reconstruct` and `pascan calibrate`."""

import json
import os
from pathlib import Path
from typing import Annotated

import typer

import pascan
from pascan._cli import options as flag


def register(app: typer.Typer) -> None:
    app.command()(reconstruct)
    app.command()(calibrate)


def reconstruct(
    source: flag.Source,
    output: Annotated[Path, typer.Option("--output", "-o", help=".h5, .npy, .tiff or .png")],
    method: flag.Method = None,
    parameters: flag.Parameters = None,
    weight_rule: flag.WeightRule = None,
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
    autofocus: flag.Autofocus = None,
    like: flag.Like = None,
) -> None:
    """Make the image of a saved, running or interrupted scan."""
    image = pascan.reconstruct(**locals() | {"parameters": flag.parse_parameters(parameters)})
    settings, choices = image.settings, image.choices
    typer.echo(
        f"{output}: {settings['method']}, {choices['views']} views, {settings['pixels']} pixels "
        f"over {settings['fov_mm']:g} mm, {choices['sound_speed']:.1f} m/s, "
        f"phase {choices['phase_deg']:.0f}°"
    )
    if focus := choices.get("autofocus"):
        typer.echo(focus["summary"])


def calibrate(
    source: flag.Source,
    output: Annotated[
        Path | None,
        typer.Option(
            "--output", "-o", help="The focus curve; INPUT's name with .focus.png if left out."
        ),
    ] = None,
    solve_for: Annotated[
        str | None, typer.Option(help="What to correct: radius, sound-speed or delay.")
    ] = None,
    save_response: Annotated[
        Path | None, typer.Option(help="Write a point absorber's impulse response to this .csv.")
    ] = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print the result as JSON.")] = False,
    fov_mm: flag.FovMm = None,
    centre_mm: flag.CentreMm = None,
    wavelength_nm: flag.WavelengthNm = None,
    sound_speed: flag.SoundSpeed = None,
    water_temperature_c: flag.WaterTemperatureC = None,
    radius_mm: flag.RadiusMm = None,
    delay_us: flag.DelayUs = None,
    impulse_response: flag.ImpulseResponse = None,
    blank_us: flag.BlankUs = None,
) -> None:
    """Find the radius, sound speed or time zero, and the phase, from the scan itself."""
    arguments = {name: value for name, value in locals().items() if name != "as_json"}
    # Data often lies where nothing can be written, which must not stop a calibration.
    if output is None and os.access(source.parent, os.W_OK):
        arguments["output"] = source.with_suffix(".focus.png")
    calibration = pascan.calibrate(**arguments)
    if as_json:
        typer.echo(json.dumps(calibration.as_json(), indent=2))
        return
    typer.echo("\n".join([calibration.summary, *calibration.notes]))
    for label, path in (("Focus curve", arguments["output"]), ("Impulse response", save_response)):
        if path:
            typer.echo(f"{label}: {path}")
