"""Commands that run the simulated bench."""

import signal
import time
from contextlib import suppress
from pathlib import Path
from typing import Annotated

import typer

import pascan
from pascan._errors import PascanError
from pascan._terminal import printable


def simulate(
    config: Annotated[Path, typer.Argument(metavar="CONFIG", help="The bench to simulate.")],
    write_config: Annotated[
        Path, typer.Option(metavar="FILE", help="Write a configuration that points at it.")
    ],
    status: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="Keep the laser's and stage's true state here, as JSON."),
    ] = None,
    speed: Annotated[float, typer.Option(metavar="X", help="Times real time.")] = 1.0,
    overrides: Annotated[
        list[str] | None,
        typer.Option("--set", metavar="KEY=VALUE", help="Change a key, e.g. simulation.seed=1."),
    ] = None,
) -> None:
    """Serve simulated instruments on this computer until stopped."""
    # SIGINT too, since a shell starts background jobs with it ignored.
    for name in ("SIGINT", "SIGTERM", "SIGBREAK"):
        if hasattr(signal, name):
            signal.signal(getattr(signal, name), signal.default_int_handler)
    options = {"status": status, "speed": speed, "overrides": overrides or ()}
    with suppress(KeyboardInterrupt), pascan.simulate(config, write_config, **options) as bench:
        for role, port in bench.ports.items():
            typer.echo(f"{role:<10} 127.0.0.1:{port}")
        typer.echo(printable(f"Wrote {write_config}. Serving until Ctrl-C."))
        while bench.running:
            time.sleep(0.5)
        raise PascanError("The simulated bench stopped by itself. Start it again.")
    typer.echo("Stopped.")


def register(app: typer.Typer) -> None:
    app.command()(simulate)
