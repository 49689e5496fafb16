"""The scan engine: move, settle, fire and average, read, store."""

import math
import time
from collections.abc import Callable, Iterable, Sequence
from contextlib import ExitStack, nullcontext
from dataclasses import replace
from pathlib import Path

from acquisition.bench import Bench, ports_of
from acquisition.config import Config
from acquisition.config.consistency import exposures
from acquisition.control import ScanControl
from acquisition.engine.job import Amend, Job
from acquisition.engine.motion import STAGE_NOTE
from acquisition.engine.preflight import (
    check_same_scan,
    check_space,
    describe_beam,
    describe_plan,
    make_header,
)
from acquisition.engine.session import Session
from acquisition.errors import AcquisitionError
from acquisition.events import Subscriber
from acquisition.plan import Step
from acquisition.records import Header
from acquisition.retrying import Retrying
from acquisition.safety.bench_lock import holding_bench, link_file
from acquisition.safety.guard import Guard
from acquisition.storage import ScanWriter
from instruments.errors import InstrumentError
from instruments.roles import Confirm

__all__ = ["Step", "make_header", "run_scan"]


def run_scan(
    config: Config,
    output: Path,
    header: Header,
    control: ScanControl,
    *,
    steps: Sequence[Step] | None = None,
    subscribers: Iterable[Subscriber] = (),
    amend: Amend | None = None,
    resume: bool = False,
    stage_at_deg: float | None = None,
    confirm: Confirm = lambda question: True,
    meanwhile: Callable[[], object] = lambda: None,
) -> None:
    """Take a scan, and raise unless it ends complete.

    ``steps`` replaces the configuration's plan, for replay: each takes exactly one acquisition.
    ``amend(index, record)`` may change a record before it is stored. ``meanwhile`` is called once
    the file is complete, while the stage unwinds.
    """
    job = Job(
        config=config,
        output=output,
        header=header,
        steps=config.steps() if steps is None else list(steps),
        is_replay=steps is not None,
        amend=amend,
        resume=resume,
        stage_at_deg=_checked_position(stage_at_deg, config),
    )
    bench = Bench.of(config)
    with ExitStack() as stack:
        if job.is_on_bench:
            stack.enter_context(holding_bench(ports_of(config)))
        writer = ScanWriter.reopen(output) if resume else ScanWriter.create(output, header)
        stack.enter_context(writer)
        with ExitStack() as undo:
            undo.callback(writer.discard)
            if resume:
                check_same_scan(writer.header, header, output)
            elif stage_at_deg is not None:
                writer.note(STAGE_NOTE, positions_deg=[stage_at_deg])
            check_space(output, len(job.steps), writer.records_done, bench.digitiser.points)
            guard = Guard(config.laser, config.safety.hang_timeout_s) if job.is_on_bench else None
            if guard:
                undo.callback(guard.close, laser_is_dark=True)
            stack.callback(bench.disconnect)
            _make_ready(job, bench, control, confirm)
            writer.amend(_described(job, writer.header, bench))
            session = Session(job, bench, writer, guard, control, subscribers)
            undo.pop_all()
        _run_and_unwind(job, session, meanwhile)


def _run_and_unwind(job: Job, session: Session, meanwhile: Callable[[], object]) -> None:
    marker = _wound_marker(job) if job.is_on_bench else None
    was_wound = marker is not None and marker.exists()
    if marker:
        marker.touch()
    try:
        session.run()
    finally:
        if marker and not (was_wound or session.mover.has_moved):
            marker.unlink(missing_ok=True)
    try:
        with nullcontext() if job.is_replay else session.mover.unwinding():
            meanwhile()
    except InstrumentError as error:
        error.add_note(f"{job.output} is complete, but the stage is not back at 0°.")
        raise
    if marker:
        marker.unlink(missing_ok=True)


def _checked_position(position_deg: float | None, config: Config) -> float | None:
    low, high = config.motion.min_deg, config.motion.max_deg
    if position_deg is not None and not (
        math.isfinite(position_deg) and low <= position_deg <= high
    ):
        raise AcquisitionError(
            f"--stage-at-deg must lie within the travel limits, {low:g} to {high:g}, not "
            f"{position_deg:g}."
        )
    return position_deg


def _make_ready(job: Job, bench: Bench, control: ScanControl, confirm: Confirm) -> None:
    config = job.config
    wavelengths_nm = [step.wavelength_nm for step in job.steps]
    bench.connect(wavelengths_nm, Retrying(config.scan.retries, control.warn), confirm)
    cautions = list(_cautions(job, bench))
    if not confirm("\n".join([*cautions, _firing_question(job)])):
        raise AcquisitionError("Firing was not confirmed, so nothing was done.")
    for caution in cautions:
        control.warn(caution)


def _cautions(job: Job, bench: Bench) -> Iterable[str]:
    config = job.config
    doses = exposures(config.safety, config.scan, config.laser)
    excesses = [text for dose in doses for text in dose.excesses()]
    if excesses and config.safety.override and not config.sample.phantom:
        yield f"Skin limit overridden ({config.safety.override!r}): {'; '.join(excesses[:4])}."
    takes_zero_on_trust = not (job.resume or bench.stage.has_readback) and job.stage_at_deg is None
    if job.is_on_bench and takes_zero_on_trust and _wound_marker(job).exists():
        yield (
            "The last scan on this bench did not return the stage to 0°, and this one counts from "
            "where it stands. If it has not been turned back, stop and use --stage-at-deg, or the "
            "cable may wrap."
        )


def _firing_question(job: Job) -> str:
    return (
        f"The scan: {describe_plan(job.config, job.steps)}.\n"
        f"The beam: {describe_beam(job.config)}.\n"
        "The class 4 laser will fire and the stage will turn. Is everyone's eye protection on, and "
        "is the beam path clear?"
    )


def _described(job: Job, stored: Header, bench: Bench) -> Header:
    """Add what the instruments said of themselves. A resumed scan keeps its first description."""
    notes = stored.notes
    if job.resume:
        resumption = {
            "timestamp_s": time.time(),
            "stage_at_deg": job.stage_at_deg,
            "safety": job.header.notes.get("safety"),
            "instruments": bench.snapshots(),
        }
        notes = {**notes, "resumed": [*notes.get("resumed", []), resumption]}
    return replace(stored, instruments=stored.instruments or bench.snapshots(), notes=notes)


def _wound_marker(job: Job) -> Path:
    """Exists from before a bench's first move until its stage is back at 0."""
    return link_file(" ".join(ports_of(job.config).values()).replace(":", " "), ".wound")
