"""An Ekspla NT laser and its OPO on one line, in frames of the form ``[To:Body\\From]``."""

import re

from simulators.bench import Bench
from simulators.devices.device import Device

_ADDRESSED = re.compile(r"(\w+):(.*)\\(\w+)", re.ASCII)
_MAX_FRAME_BYTES = 127
_REMOTE_INTERLOCK = 0x1000


class Ekspla(Device):
    """The NT242's dialect. The shutter is the output level: E0/S0 is dark."""

    role = "laser"
    frame = re.compile(rb"[^\[]*(\[[^\]]*\])")
    terminator = ""

    def __init__(
        self,
        bench: Bench,
        *,
        laser_name: str = "NL",
        opo_name: str = "PG",
        range_nm: tuple[float, float] = (210.0, 2600.0),
    ):
        super().__init__(bench)
        self._laser_name = laser_name
        self._opo_name = opo_name
        self._range_nm = range_nm

    def answer(self, command: str) -> list[str]:
        addressed = _ADDRESSED.fullmatch(command[1:-1])
        to, bodies, sender = addressed.groups() if addressed else (None, command[1:-1], "MS")
        if to not in (None, self._laser_name, self._opo_name) or len(command) > _MAX_FRAME_BYTES:
            return []
        replies = (self._reply(body, to) for body in bodies.split())
        return [f"[{sender}:{reply}\\{to or self._laser_name}]" for reply in replies if reply]

    def _reply(self, body: str, to: str | None) -> str | None:
        light, now = self.bench.light, self.bench.now
        if body == "SAY":
            state = "BUSY" if now < light.tuned_at else "READY"
            return f"{state}={_REMOTE_INTERLOCK if light.interlock_open else 0}"
        if re.match(r"W[01]/", body):
            return self._wavelength(body[:2], body[3:])
        if to not in (None, self._laser_name):
            return "Ignored"
        if body in ("START", "STOP"):
            light.pump(body == "START", now)
        elif body in ("E0/S0", "E0/S1", "E0/S2"):
            light.open_shutter(body != "E0/S0")
        elif not re.fullmatch(r"[PI]0/S[0-9]+", body):
            return "Ignored" if re.fullmatch(r"[A-Z]+|[A-Z][0-9]/.+", body) else "What"
        return None

    def _wavelength(self, register: str, request: str) -> str | None:
        light, now = self.bench.light, self.bench.now
        if request == "?":
            return f"{register}/S{light.wavelength_nm(now):.1f}".removesuffix(".0")
        if not re.fullmatch(r"S[0-9]+(\.[0-9])?", request):
            return "What"
        if not self._range_nm[0] <= float(request[1:]) <= self._range_nm[1]:
            return "Ignored"
        light.tune(float(request[1:]), now)
        return "DONE"
