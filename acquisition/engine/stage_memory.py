"""Where the last scan left a stage that cannot say so itself."""

import json
from contextlib import suppress

from acquisition.bench import ports_of
from acquisition.config import Config
from acquisition.safety.bench_lock import link_file


class StageMemory:
    """Without it, a new scan after an unfinished one would count from 0 and wrap the cable."""

    def __init__(self, config: Config) -> None:
        bench = " ".join(ports_of(config).values()).replace(":", " ")
        self._path = link_file(bench, ".stage")

    def recall(self) -> list[float]:
        """The possible positions, the likeliest last; none if the stage was returned to 0."""
        try:
            return [float(position) for position in json.loads(self._path.read_bytes())]
        except (OSError, ValueError, TypeError):
            return []

    def remember(self, positions: list[float]) -> None:
        """A failure here must not end a scan, whose own journal has the position."""
        with suppress(OSError):
            if positions == [0]:
                self._path.unlink(missing_ok=True)
            else:
                temporary = self._path.with_suffix(".partial")
                temporary.write_text(json.dumps(positions), encoding="ascii")
                temporary.replace(self._path)
