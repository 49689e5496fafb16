"""A receiver whose protocol is whatever the configuration's command templates say it is."""

import re
from collections.abc import Mapping, Sequence

from simulators.bench import Bench
from simulators.devices.device import Device

_FIELD = re.compile(r"\{\{|\}\}|\{(\w+)(?::([^{}]*))?\}")
_NUMBER = r" *([+-]?[0-9]{1,12}(?:\.[0-9]*)?(?:[eE][+-]?[0-9]{1,2})?)"
_MAX_GAIN_DB = 200.0


class TemplatedReceiver(Device):
    """`dialogue` pairs each command's template with its reply's, if it has a reply.

    `values` holds what the templates name. A gain that a template sets is 0 dB until it is sent.
    """

    role = "receiver"

    def __init__(
        self,
        bench: Bench,
        dialogue: Sequence[tuple[str, str | None]],
        values: Mapping[str, float | str],
        terminator: str,
    ):
        super().__init__(bench)
        self.terminator = terminator
        self._values = dict(values)
        self._dialogue = [(*self._pattern(command), reply) for command, reply in dialogue]
        if any("gain_db" in names for _, names, _ in self._dialogue):
            self._values["gain_db"] = 0.0
        self._apply_gain()

    def answer(self, command: str) -> list[str]:
        for pattern, names, reply in self._dialogue:
            if found := pattern.fullmatch(command):
                for name, text in zip(names, found.groups(), strict=True):
                    self._values[name] = (
                        text if isinstance(self._values[name], str) else float(text)
                    )
                self._apply_gain()
                return [_FIELD.sub(self._filled, reply)] if reply else []
        return []

    def _pattern(self, template: str) -> tuple[re.Pattern[str], list[str]]:
        pattern, names, end = "", [], 0
        for field in _FIELD.finditer(template):
            pattern += re.escape(template[end : field.start()])
            end = field.end()
            if name := field[1]:
                value = self._values[name]
                pattern += f"({re.escape(value)})" if isinstance(value, str) else _NUMBER
                names.append(name)
            else:
                pattern += re.escape(field[0][0])
        return re.compile(pattern + re.escape(template[end:])), names

    def _filled(self, field: re.Match[str]) -> str:
        if not field[1]:
            return field[0][0]
        value, style = self._values[field[1]], field[2] or "g"
        if isinstance(value, str):
            return value
        return format(round(value) if style.endswith("d") else value, style)

    def _apply_gain(self) -> None:
        net_db = float(self._values["gain_db"]) - float(self._values["attenuation_db"])
        self.bench.gain_db = min(net_db, _MAX_GAIN_DB)
