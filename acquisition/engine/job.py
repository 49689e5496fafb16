"""Everything that says which scan to run."""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

from acquisition.config import Config
from acquisition.engine.stage_memory import StageMemory
from acquisition.plan import Step
from acquisition.records import Header, Record

Amend = Callable[[int, Record], Record]


@dataclass(frozen=True, kw_only=True)
class Job:
    config: Config
    output: Path
    header: Header
    steps: list[Step]
    # The steps were given, not planned: each takes one acquisition, and there is no other.
    is_replay: bool
    amend: Amend | None
    resume: bool
    stage_at_deg: float | None
    stage_memory: StageMemory | None
