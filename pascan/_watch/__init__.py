"""What runs beside a scan: online reconstruction, the stop rule and the live page."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING

from acquisition.config.imaging import ReconstructionConfig, StopConfig
from acquisition.events import Event

if TYPE_CHECKING:
    from acquisition.control import ScanControl


class Watch:
    """A subscriber to a scan's events. It never blocks."""

    url: str | None = None
    # The files of the final image, once the `watch` block has ended.
    image_paths: tuple[Path, ...] = ()

    def __call__(self, event: Event) -> None:
        pass


@contextmanager
def watch(
    output: Path,
    control: "ScanControl",
    *,
    reconstruction: ReconstructionConfig,
    stop: StopConfig | None = None,
    live: bool = False,
    simulated: bool = False,
    picture: Path | None = None,
) -> Iterator[Watch]:
    """Give the subscriber for the scan that is written to `output` inside the block."""
    yield Watch()
