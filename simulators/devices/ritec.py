"""RITEC RPR-4000 pulser-receiver, which echoes each command once it is carried out."""

import re

from simulators.bench import Bench
from simulators.devices.device import Device
from simulators.link import Link

# By command: the form of its value, and the value at power-on, when the pulser is live.
_SETTINGS = {
    "IN": (r"[12A]", "1"),
    "GA": (r"[2-9][0-9]\.[0-9]", "20.0"),
    "HF": (r"[1-4]", "1"),
    "LF": (r"[1-4]", "4"),
    "TG": (r"[IEC]", "I"),
    "CO": (r"0[0-9]{2}|100", "020"),
    "CY": (r"[0-9]{4}", "0005"),
    "FR": (r"([01][0-9]|2[01])\.[0-9]{6}", "01.000000"),
    "RR": (r"[0-9]{5}\.[0-9]{3}", "00010.000"),
    "TK": (r"[YN]", "N"),
}
_PER_INPUT = ("GA", "HF", "LF")
_TRIGGERS = {"I": "INT", "E": "EXT", "C": "COM"}
_SWITCHES = {
    "KL": ("KS", "KEYPAD LOCKED"),
    "KU": ("KS", "KEYPAD UNLOCKED"),
    "UP": ("MO", "MO:UPDATE MODE "),
    "PS": ("MO", "MO:PASS-THROUGH"),
}


class Ritec(Device):
    """A bad command gets no echo. The filters are remembered but have no effect."""

    role = "receiver"
    terminator = "\r"

    def __init__(self, bench: Bench, *, transducer_input: int = 1):
        super().__init__(bench)
        self._transducer_input = str(transducer_input)
        self._values: dict[str, str] = {}
        self._states = dict([_SWITCHES["KU"], _SWITCHES["UP"]])
        self._just_powered = True
        self._apply_gain()

    def connect(self, link: Link) -> None:
        super().connect(link)
        if self._just_powered:
            self._just_powered = False
            link.send(self.encoded([*map(self._report, _SETTINGS), "READY"]))

    def answer(self, command: str) -> list[str]:
        name, _, value = command.partition(":")
        if name in _SWITCHES and not value:
            self._states.update([_SWITCHES[name]])
            return [command]
        if value == "?" and name in self._states:
            return [self._states[name]]
        if command == "BV:?":
            return [f"BV:{int(self._value('CO')) * 10:05d}"]
        if name not in _SETTINGS:
            return []
        if value == "?":
            return [self._report(name)]
        if not re.fullmatch(_SETTINGS[name][0], value):
            return []
        self._values[self._key(name)] = value
        self._apply_gain()
        return [command]

    def _key(self, name: str) -> str:
        return name + self._value("IN") if name in _PER_INPUT else name

    def _value(self, name: str) -> str:
        return self._values.get(self._key(name), _SETTINGS[name][1])

    def _report(self, name: str) -> str:
        value = self._value(name)
        return f"{name}:{_TRIGGERS[value] if name == 'TG' else value}"

    def _apply_gain(self) -> None:
        heard = self._value("IN") == self._transducer_input
        self.bench.gain_db = float(self._value("GA")) if heard else float("-inf")
