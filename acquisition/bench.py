"""The four instruments of a configuration, taken together."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

from acquisition.config import ROLES, Config
from acquisition.config.model import is_tunable
from acquisition.errors import AcquisitionError
from acquisition.retrying import Retrying
from instruments.errors import InstrumentError
from instruments.roles import Confirm, Digitiser, Instrument, Laser, Receiver, Stage


def ports_of(config: Config) -> dict[str, str]:
    return {role: each.port for role, each in config.instruments.items() if each.port}


@dataclass(frozen=True)
class Bench:
    laser: Laser
    stage: Stage
    receiver: Receiver
    digitiser: Digitiser

    @classmethod
    def of(cls, config: Config) -> "Bench":
        return cls(**{role: each.build() for role, each in config.instruments.items()})

    @property
    def instruments(self) -> dict[str, Instrument]:
        return {role: getattr(self, role) for role in ROLES}

    def connect(self, wavelengths_nm: list[float], retrying: Retrying, confirm: Confirm) -> None:
        """Reach every instrument without firing or moving, and report all that are not ready."""
        problems: list[str] = []

        def configure_receiver() -> None:
            # Nobody is asked about a panel when the scan cannot start anyway.
            self.receiver.configure(confirm=lambda question: bool(problems) or confirm(question))

        readiness: dict[str, Callable[[], object]] = {
            "laser": lambda: self._check_laser(wavelengths_nm),
            "stage": self.stage.position_deg,
            "digitiser": self.digitiser.configure,
            "receiver": configure_receiver,
        }
        for role, make_ready in readiness.items():
            try:
                retrying(self.instruments[role].open)
                retrying(make_ready)
            except InstrumentError as error:
                problems.append(f"\n  - {role}: {error}")
        if problems:
            raise AcquisitionError(f"The bench is not ready:{''.join(problems)}")

    def snapshots(self) -> dict[str, Any]:
        return {role: instrument.snapshot() for role, instrument in self.instruments.items()}

    def disconnect(self) -> None:
        """Release every port, sending nothing: a laser that is warming up is left alone."""
        for instrument in self.instruments.values():
            with suppress(Exception):
                instrument.disconnect()

    def _check_laser(self, wavelengths_nm: list[float]) -> None:
        self.laser.check_interlocks()
        if is_tunable(self.laser):
            shortest, longest = self.laser.wavelength_range_nm
            if beyond := [nm for nm in wavelengths_nm if nm < shortest or nm > longest]:
                raise InstrumentError(
                    f"It tunes from {shortest:g} to {longest:g} nm, and cannot give "
                    f"{beyond[0]:g} nm. Change scan.wavelengths_nm."
                )
