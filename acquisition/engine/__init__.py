"""The scan engine: move, settle, fire and average, read, store."""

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
from acquisition.engine.stage_memory import StageMemory
from acquisition.errors import AcquisitionError
from acquisition.events import Subscriber
from acquisition.plan import Step
from acquisition.records import Header
from acquisition.retrying import Retrying
from acquisition.safety.bench_lock import holding_bench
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
    # Simulators inside this process are nobody else's and die with it: no lock, guard or memory.
    on_bench, bench = header.origin == "bench", Bench.of(config)
    job = Job(
        config=config,
        output=output,
        header=header,
        steps=config.steps() if steps is None else list(steps),
        is_replay=steps is not None,
        amend=amend,
        resume=resume,
        stage_at_deg=_checked_position(stage_at_deg, config),
        stage_memory=StageMemory(config) if on_bench and not bench.stage.has_readback else None,
    )
    with holding_bench(ports_of(config) if on_bench else {}), ExitStack() as stack:
        job, stage_cautions = _with_remembered_position(job)
        with ExitStack() as undo:
            writer = stack.enter_context(_open_writer(job, bench))
            undo.callback(writer.discard)
            guard = Guard(config.laser, config.safety.hang_timeout_s) if on_bench else None
            if guard:
                undo.callback(guard.close, laser_is_dark=True)
            stack.callback(bench.disconnect)
            _make_ready(job, bench, control, confirm, stage_cautions + _overrides(config))
            writer.amend(_described(job, writer.header, bench))
            session = Session(job, bench, writer, guard, control, subscribers)
            undo.pop_all()
        session.run()
        try:
            with nullcontext() if job.is_replay else session.mover.unwinding():
                meanwhile()
        except InstrumentError as error:
            error.add_note(f"{output} is complete, but the stage is not back at 0°.")
            raise


def _open_writer(job: Job, bench: Bench) -> ScanWriter:
    path = job.output
    writer = ScanWriter.reopen(path) if job.resume else ScanWriter.create(path, job.header)
    with ExitStack() as undo:
        undo.callback(writer.discard)
        if job.resume:
            check_same_scan(writer.header, job.header, path)
        elif job.stage_at_deg is not None:
            writer.note(STAGE_NOTE, positions_deg=[job.stage_at_deg])
        check_space(path, len(job.steps), writer.records_done, bench.digitiser.points)
        undo.pop_all()
    return writer


def _with_remembered_position(job: Job) -> tuple[Job, list[str]]:
    left_at = job.stage_memory.recall() if job.stage_memory else []
    if job.resume or job.stage_at_deg is not None or not left_at:
        return job, []
    caution = (
        f"The last scan on this bench left the stage at {' or '.join(f'{p:g}°' for p in left_at)}, "
        f"and this one takes it to be at {left_at[-1]:g}°. If its scale says otherwise, stop and "
        "use --stage-at-deg, or the angles will be offset and the cable may wrap."
    )
    return replace(job, stage_at_deg=left_at[-1]), [caution]


def _checked_position(position_deg: float | None, config: Config) -> float | None:
    low, high = config.motion.min_deg, config.motion.max_deg
    if position_deg is not None and not low <= position_deg <= high:
        raise AcquisitionError(
            f"--stage-at-deg must lie within the travel limits, {low:g} to {high:g}, not "
            f"{position_deg:g}."
        )
    return position_deg


def _make_ready(
    job: Job, bench: Bench, control: ScanControl, confirm: Confirm, cautions: list[str]
) -> None:
    config = job.config
    wavelengths_nm = [step.wavelength_nm for step in job.steps]
    bench.connect(wavelengths_nm, Retrying(config.scan.retries, control.warn), confirm)
    if not confirm("\n".join([*cautions, _firing_question(job)])):
        raise AcquisitionError("Firing was not confirmed, so nothing was done.")
    for caution in cautions:
        control.warn(caution)


def _overrides(config: Config) -> list[str]:
    doses = exposures(config.safety, config.scan, config.laser)
    excesses = [text for dose in doses for text in dose.excesses()]
    if not (excesses and config.safety.override) or config.sample.phantom:
        return []
    return [f"Skin limit overridden ({config.safety.override!r}): {'; '.join(excesses[:4])}."]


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
