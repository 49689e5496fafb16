"""Runs the sequence, and sees to every way out of it: the laser first."""

import logging
from collections.abc import Callable, Iterable

from acquisition.bench import Bench
from acquisition.control import ScanControl
from acquisition.engine.broadcast import Broadcast
from acquisition.engine.job import Job
from acquisition.engine.motion import Mover
from acquisition.engine.sequence import Sequence
from acquisition.engine.supervision import ScanAborted, Supervisor, log_warnings
from acquisition.errors import AcquisitionError
from acquisition.events import ScanEnded, ScanStarted, Subscriber
from acquisition.retrying import Retrying
from acquisition.safety.beam import Beam
from acquisition.safety.guard import Guard
from acquisition.safety.guard_process import STILL_FIRING
from acquisition.safety.signals import Signals
from acquisition.storage import ScanWriter
from instruments.errors import InstrumentError

_log = logging.getLogger(__name__)


class Session:
    def __init__(
        self,
        job: Job,
        bench: Bench,
        writer: ScanWriter,
        guard: Guard | None,
        control: ScanControl,
        subscribers: Iterable[Subscriber],
    ) -> None:
        self._job, self._bench, self._writer, self._guard = job, bench, writer, guard
        self._control = control
        self._announce = Broadcast([log_warnings, *subscribers])
        self._beam = Beam(bench.laser, job.config, control, self._announce, guard)
        self._supervisor = Supervisor(control, self._beam, writer, self._announce)
        retrying = Retrying(job.config.scan.retries, control.warn)
        self.mover = Mover(job, bench.stage, writer, retrying)
        self._sequence = Sequence(job, bench, self._beam, self.mover, self._supervisor, writer)
        # What went wrong, in order: the cause, then any failures of the cleanup.
        self._errors: list[BaseException] = []

    def run(self) -> None:
        """Raises unless the scan is complete and everything was left in order."""
        with Signals(self._control) as signals:
            try:
                self._attempt(self._scan)
            finally:
                signals.impatience_allowed = False
                self._clean_up()
        for other in self._errors[1:]:
            self._errors[0].add_note(str(other) or repr(other))
        if signals.received:
            for error in self._errors[:1]:
                _log.warning("%s", "\n".join([str(error), *getattr(error, "__notes__", [])]))
            signals.pass_on()
        if self._errors:
            raise self._errors[0]

    def _scan(self) -> None:
        writer = self._writer
        self._supervisor.enter("starting")
        angles = tuple(step.angle_deg for step in self._job.steps)
        self._announce(ScanStarted(writer.path, writer.header, angles, writer.records_done))
        self._sequence.run()

    def _clean_up(self) -> None:
        cause = self._errors[0] if self._errors else None
        self._attempt(self._beam.darken)
        if not self._beam.is_dark:
            self._control.warn(STILL_FIRING)
        self._attempt(self._supervisor.pass_on_warnings)
        self._attempt(lambda: self._supervisor.enter("stopping"))
        self._attempt(self._release_laser)
        self._attempt(self.mover.halt)
        for instrument in (self._bench.stage, self._bench.receiver, self._bench.digitiser):
            self._attempt(instrument.make_safe)
        status, reason = self._verdict(cause)
        self._attempt(self._supervisor.pass_on_warnings)
        self._attempt(lambda: self._close_file(cause, status, reason))
        self._announce(ScanEnded(status, reason))
        self._announce.close()

    def _attempt(self, action: Callable[[], None]) -> None:
        try:
            action()
        except BaseException as error:
            if str(error) not in map(str, self._errors):
                self._errors.append(error)

    def _release_laser(self) -> None:
        try:
            self._bench.laser.disconnect()
        finally:
            if self._guard:
                self._guard.close(laser_is_dark=self._beam.is_dark)

    def _verdict(self, cause: BaseException | None) -> tuple[str, str]:
        if cause is None:
            return "complete", self._sequence.end_reason
        expected = isinstance(cause, AcquisitionError | InstrumentError)
        reason = str(cause) if expected else self._control.abort_reason or repr(cause)
        if self._sequence.has_all_views:
            self._control.warn(f"The views are complete, but the closing repeat is not: {reason}")
            return "complete", self._sequence.end_reason
        aborted = isinstance(cause, ScanAborted | KeyboardInterrupt)
        return "aborted" if aborted else "failed", reason

    def _close_file(self, cause: BaseException | None, status: str, reason: str) -> None:
        writer = self._writer
        if not (writer.records_done or self.mover.has_moved or self._job.resume):
            writer.discard()
            return
        if cause is not None:
            cause.add_note(self._aftermath(status))
        writer.finish(status, reason)

    def _aftermath(self, status: str) -> str:
        writer = self._writer
        laser = "The laser is off. " if self._beam.is_dark else ""
        held = f"{writer.path} holds {writer.records_done} of {len(self._job.steps)} records"
        if status == "complete":
            return f"{laser}{held} and is complete, but the stage has not been unwound."
        advice = "" if self._job.is_replay else " To go on, run the same command with --resume."
        return f"{laser}{held}.{advice}"
