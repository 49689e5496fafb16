"""The pictures that set images side by side. All their scans come from the simulated bench."""

import textwrap
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

import pascan
from pascan._imaging.pictures import draw_image, verdict_colour
from simulators.phantoms import make_phantom

_PIXELS, _FOV_MM, _SIZE_MM = 128, 18, 14
_BENCH = {"reconstruction.online": False, "sample.radius_mm": 7, "simulation.size_mm": _SIZE_MM}
_POINT_DETECTOR = {"transducer.face_mm": 0}
_LIFT = {
    "lift.driver": "optosigma-gsc01",
    "lift.port": "COM6",
    "lift.pulses_per_mm": 500,
    "lift.carries": "transducer",
    "lift.direction": "up",
    "lift.min_mm": -10,
    "lift.max_mm": 10,
}
# The shipped bench, with these keys changed.
_SCANS: dict[str, dict[str, Any]] = {
    "vessels": {},
    "leaf": {"simulation.phantom": "leaf"},
    "radius": {"simulation.radius_error_mm": 0.5},
    "two-speeds": {
        "simulation.sample_sound_speed": 1600,
        "simulation.sample_half_axes_mm": [8, 6],
        **_POINT_DETECTOR,
    },
    "arc": {"scan.arc_deg": 90, "scan.views": 24},
    "faint": {"simulation.noise_mv": 4, "digitiser.range_v": 4, "digitiser.averages": 1},
    "averaged": {"simulation.noise_mv": 4, "digitiser.range_v": 4, "digitiser.averages": 256},
    "clipped": {"digitiser.range_v": 0.1},
    "head": {"simulation.phantom": "shepp-logan"},
    "short": {
        "simulation.phantom": "shepp-logan",
        "digitiser.start_us": 21.7,
        "digitiser.duration_us": 7.5,
        "digitiser.points": 250,
    },
    "high": {"scan.heights_mm": [9], **_LIFT, **_POINT_DETECTOR},
    "letter": {"simulation.phantom": "letter-f"},
    "mirrored": {"simulation.phantom": "letter-f", "simulation.turns": "clockwise"},
    "point": {"simulation.phantom": "point", **_POINT_DETECTOR},
}

Panel = tuple[str, pascan.Image]


class Studio:
    """Makes scans and images, and keeps each in a folder so that it is made only once."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self._config = folder / "bench.toml"
        if not self._config.exists():
            pascan.init(self._config)

    def scan(self, name: str) -> Path:
        path = self.folder / f"{name}.h5"
        if not path.exists():
            changes = _BENCH | _SCANS[name]
            pascan.scan(self._config, path, simulate=True, speed=1e4, overrides=changes)
        return path

    def image(self, name: str, scan: Any = None, **options: Any) -> pascan.Image:
        """Of the scan of that name, unless another is given."""
        words = (f"{key}={getattr(value, 'stem', value)}" for key, value in options.items())
        path = self.folder / f"{','.join([name, *words])}.image.h5"
        if not path.exists():
            field: dict[str, Any] = {"pixels": _PIXELS, "fov_mm": _FOV_MM}
            pascan.reconstruct(scan or self.scan(name), path, **(field | options))
        return pascan.load_image(path)

    def imported(self, name: str, spoil: Callable[[Any], Any] = np.asarray) -> pascan.ScanData:
        """The traces alone, as they come from other software: with no word of the band."""
        data = pascan.load(self.scan(name))
        rate_mhz = 1e-6 / (data.time_s[0, 1] - data.time_s[0, 0])
        return pascan.from_array(
            spoil(data.volts), radius_mm=38, sample_rate_mhz=rate_mhz, sound_speed=1500, face_mm=9.5
        )

    def response(self) -> Path:
        path = self.folder / "response.csv"
        if not path.exists():
            pascan.calibrate(self.scan("point"), save_response=path)
        return path


def figures(studio: Studio) -> Iterator[tuple[str, Figure]]:
    yield "overview", _overview(studio)
    for name, *panels in _failures(studio):
        figure = Figure((8.4, 4.9), layout="constrained")
        for axes, (title, image) in zip(figure.subplots(1, 2), panels, strict=True):
            _draw(axes, title, image, in_full=True)
        yield f"failure-{name}", figure
    yield "methods", _methods(studio)
    yield "views", _views(studio)


def _failures(studio: Studio) -> Iterator[tuple[str, Panel, Panel]]:
    image = studio.image
    good = image("vessels")
    yield "views", ("15 views", image("vessels", views=15)), ("90 views", good)
    yield "arc", ("24 views over 90°", image("arc")), ("90 views over 360°", good)
    yield "noise", ("1 shot a view", image("faint")), ("256 shots a view", image("averaged"))
    yield "clipped", ("range_v = 0.1", image("clipped")), ("range_v = 1", good)
    yield "short", ("From 22 to 29 µs", image("short")), ("From 0 to 120 µs", image("head"))
    for name, title in (("radius", "Radius 0.5 mm out"), ("two-speeds", "1600 m/s in the sample")):
        yield name, (title, image(name)), ("--autofocus", image(name, autofocus=True))
    yield "face", ("--face-mm 0", image("vessels", face_mm=0)), ("--face-mm 9.5", good)
    bare = studio.imported("vessels")
    yield (
        "response",
        ("No response given", image("bare", bare)),
        ("--impulse-response", image("bare", bare, impulse_response=studio.response())),
    )
    yield "field", ("--centre-mm 18 0", image("vessels", centre_mm=(18, 0))), ("Centred", good)
    yield "plane", ("The ring's plane", image("high")), ("--z-mm 0", image("high", z_mm=0))
    yield "mirror", ("The wrong sense", image("mirrored")), ("The right sense", image("letter"))


def _overview(studio: Studio) -> Figure:
    figure = Figure((11, 3.9), layout="constrained")
    traces, plain, default = figure.subplots(1, 3)
    data = pascan.load(studio.scan("vessels"))
    time_us = data.time_s[0] * 1e6
    heard = (time_us > 19) & (time_us < 32)
    volts = data.volts[:, heard] - data.volts[:, heard].mean()
    top = np.quantile(np.abs(volts), 0.999)
    extent = (time_us[heard][0], time_us[heard][-1], 0, 360)
    traces.imshow(volts, "gray", aspect="auto", vmin=-top, vmax=top, origin="lower", extent=extent)
    traces.set(title="In: a trace from each angle", xlabel="Time (µs)", ylabel="Angle (°)")
    traces.set_box_aspect(1)
    _draw(plain, "Back-projection", studio.image("vessels", method="fbp"))
    _draw(default, "Out: the default image", studio.image("vessels"))
    return figure


def _methods(studio: Studio) -> Figure:
    images = {name: studio.image("vessels", views=45, method=name) for name in pascan.methods()}
    rows = len(images) // 6 + 1
    figure = Figure((12, 2.6 * rows), layout="constrained")
    first, *others = figure.subplots(rows, 6).flat
    truth = _draw_truth(first, "vessels", images["auto"])
    for axes, (name, image) in zip(others, images.items(), strict=False):
        _draw(axes, f"{name} ({_correlation(image, truth):.2f})", image)
    for axes in others[len(images) :]:
        axes.remove()
    return figure


def _views(studio: Studio) -> Figure:
    figure = Figure((9, 8.2), layout="constrained")
    for row, views in zip(figure.subplots(3, 4), (18, 30, 90), strict=True):
        images = {m: studio.image("leaf", views=views, method=m) for m in ("fbp", "tv-lp", "auto")}
        truth = _draw_truth(row[0], "leaf", images["auto"])
        for axes, (name, image) in zip(row[1:], images.items(), strict=True):
            _draw(axes, f"{name}, {views} views ({_correlation(image, truth):.2f})", image)
    return figure


def _draw_truth(axes: Axes, phantom: str, like: pascan.Image) -> Any:
    sample = make_phantom(phantom, size=_SIZE_MM * 1e-3)
    truth = sample.pixel_means(like.x_mm * 1e-3, like.y_mm * 1e-3)
    draw_image(axes, truth, like.extent_mm, "The sample")
    axes.set(xticks=[], yticks=[], xlabel="", ylabel="")
    return truth


def _correlation(image: pascan.Image, truth: Any) -> float:
    return float(np.corrcoef(image.values.ravel(), truth.ravel())[0, 1])


def _draw(axes: Axes, title: str, image: pascan.Image, in_full: bool = False) -> None:
    """With its verdict underneath."""
    assert image.verdict
    draw_image(axes, image.as5d[0, 0, 0], image.extent_mm, title)
    axes.set(xticks=[], yticks=[], ylabel="")
    verdict = textwrap.fill(str(image.verdict), 60) if in_full else image.verdict.level
    axes.set_xlabel(verdict, fontsize=9, color=verdict_colour(image.verdict.level))
