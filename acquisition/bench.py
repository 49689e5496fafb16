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
from instruments.roles import Digitiser, Instrument, Laser, Receiver, Stage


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

    def connect(self, wavelengths_nm: list[float], retrying: Retrying) -> None:
        """Reach every instrument without firing or moving, and report all that are not ready."""
        readiness: dict[str, Callable[[], None]] = {
            "laser": lambda: self._check_laser(wavelengths_nm),
            "digitiser": self.digitiser.configure,
        }
        problems = []
        for role, instrument in self.instruments.items():
            try:
                retrying(instrument.open)
                if role in readiness:
                    retrying(readiness[role])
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
