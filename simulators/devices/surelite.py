"""Continuum Surelite: nine fixed-width commands, of which only SE and SC are answered."""

import re

from simulators.bench import Bench
from simulators.devices.device import Device
from simulators.link import Link


class Surelite(Device):
    """Malformed commands are ignored. QS and VA are accepted but change nothing here."""

    role = "laser"
    frame = re.compile(rb"([^\r]*)\r")
    terminator = "\r"

    def __init__(self, bench: Bench, *, echo: bool = False):
        super().__init__(bench)
        self._echo = echo

    def obey(self, link: Link, command: str) -> None:
        if self._echo:
            link.send(self.encoded([command]))
        super().obey(link, command)

    def answer(self, command: str) -> list[str]:
        light, now = self.bench.light, self.bench.now
        if command == "SE":
            return ["06" if light.interlock_open else "00"]
        if command == "SC":
            return [f"{light.flashes % 10**9:09d}"]
        if command in ("ST 0", "ST 1"):
            light.pump(command == "ST 1", now)
        elif command in ("SH 0", "SH 1"):
            light.open_shutter(command == "SH 1")
        elif command == "SS":
            light.fire_once(now)
        elif re.fullmatch(r"PD 0[0-9]{2}", command):
            light.divider = int(command[3:])
        elif re.fullmatch(r"RR [0-9]{2}\.[0-9]", command) and float(command[3:]) > 0:
            light.rate_hz = float(command[3:])
        return []
