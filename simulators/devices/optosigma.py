"""OptoSigma GSC-01: moves are loaded and then started, and each action is acknowledged."""

import re

from simulators.bench import Bench
from simulators.devices.device import Device

_MAX_PULSES = 16_777_215
_HOMING_SPEEDS = (500, 5000, 200)
_FIXED_REPLIES = {"?:V": "V1.00", "?:-": "001", "?:L0": "0", "?:L1": "0", "?:L4": "0"}


class OptoSigma(Device):
    """It counts the pulses it sends, so like the real one it cannot notice lost steps."""

    role = "stage"

    def __init__(self, bench: Bench, *, pulses_per_degree: float):
        super().__init__(bench)
        self._pulses_per_degree = pulses_per_degree
        self._from = self._to = round(bench.table.motor_deg(bench.now) * pulses_per_degree)
        # The count at the mechanical origin.
        self._home = 0
        self._loaded: int | None = None
        # Start and top speed in pulses per second, and ramp time in ms.
        self._speeds = (500, 5000, 200)
        self._held = True
        self._accepted = True

    @property
    def _busy(self) -> bool:
        return self.bench.table.moving(self.bench.now)

    @property
    def _position(self) -> int:
        progress = self.bench.table.progress(self.bench.now)
        return round(self._from + (self._to - self._from) * progress)

    def answer(self, command: str) -> list[str]:
        command, busy = command.upper(), "B" if self._busy else "R"
        if command == "!:":
            return [busy]
        if command == "Q:":
            position = f"{'-' if self._position < 0 else ' '}{abs(self._position):9d}"
            return [f"{position},{'K' if self._accepted else 'X'},K,{busy}"]
        if command in _FIXED_REPLIES:
            return [_FIXED_REPLIES[command]]
        self._accepted = self._act(command.replace(":W", ":1"))
        return ["OK" if self._accepted else "NG"]

    def _act(self, command: str) -> bool:
        if command in ("L:1", "L:E"):
            self._from = self._to = self._position
            self._loaded = None
            if self._busy:
                self.bench.move(0.0, 0.0)
            return True
        if self._busy:
            return False
        if command == "R:1":
            self._zero_at(self._position)
            return True
        if command in ("C:10", "C:11"):
            self._held = command == "C:11"
            return True
        if found := re.fullmatch(r"D:1S([0-9]{1,5})F([0-9]{1,5})R([0-9]{1,4})", command):
            return self._set_speeds(*map(int, found.groups()))
        return self._held and self._move(command)

    def _set_speeds(self, start: int, top: int, ramp_ms: int) -> bool:
        start, top = start // 100 * 100, top // 100 * 100
        legal = 100 <= start <= top <= 20_000 and ramp_ms <= 1000
        if legal:
            self._speeds = (start, top, ramp_ms)
        return legal

    def _move(self, command: str) -> bool:
        if found := re.fullmatch(r"([MA]):1([+-])P([0-9]{1,8})", command):
            target = int(found[2] + found[3]) + (self._position if found[1] == "M" else 0)
            if abs(target) > _MAX_PULSES:
                return False
            self._loaded = target
        elif command in ("J:1+", "J:1-"):
            self._loaded = int(f"{command[-1]}{_MAX_PULSES}")
        elif command == "H:1":
            self._zero_at(self._home)
            self._start(0, *_HOMING_SPEEDS)
        elif command in ("G:", "G") and self._loaded is not None:
            self._start(self._loaded, *self._speeds)
        else:
            return False
        return True

    def _zero_at(self, count: int) -> None:
        self._from = self._to = self._position - count
        self._home -= count

    def _start(self, target: int, start: int, top: int, ramp_ms: int) -> None:
        self._from, self._to, self._loaded = self._position, target, None
        travel = self._to - self._from
        duration_s = _ramped_time(abs(travel), start, top, ramp_ms / 1000)
        self.bench.move(travel / self._pulses_per_degree, duration_s)


def _ramped_time(pulses: int, start: float, top: float, ramp_s: float) -> float:
    """Seconds for a move whose speed rises evenly from `start` towards `top`, and falls again."""
    in_ramps = (start + top) * ramp_s
    if pulses >= in_ramps or top == start:
        return 2 * ramp_s + (pulses - in_ramps) / top
    acceleration = (top - start) / ramp_s
    return 2 * ((start**2 + acceleration * pulses) ** 0.5 - start) / acceleration
