"""The TCP remote interface of an InnoLas SpitLight OPO, which also talks unasked."""

import math
import time
from collections.abc import Callable

from simulators.bench import Bench
from simulators.devices.device import Device

MIN_NM, MAX_NM = 410, 2500
_WARM_UP_S = 2.0
_TELEMETRY_REAL_S = 0.25
_INTERLOCK_ERROR = "ERROR=EXTERNAL_INTERLOCK_OPEN"
_OUT_OF_RANGE = "WARNING=VALUE_OUT_OF_RANGE"
_UNKNOWN_PARAMETER = "REMOTE_IF_UNKOWN_PARAMETER"  # The real program spells it so.
_VERSIONS = ("GUI", "CONTROLLER_SW", "FPGA_SW", "HW", "ENERGY_MONITOR", "OPO")


class SpitLight(Device):
    """Starts powered and ready. Sweep tables are not simulated, and attenuation has no effect."""

    role = "laser"

    def __init__(self, bench: Bench):
        super().__init__(bench)
        self._ready_at = 0.0
        self._announced = self._news()
        self._telemetry_at = 0.0
        self._setters: dict[str, Callable[[str], list[str]]] = {
            "SET_SHUTTER_STATE": self._set_shutter,
            "SET_WAVELENGTH": self._set_wavelength,
            "SET_ATTENUATION": lambda value: [] if 0 <= float(value) <= 100 else [_OUT_OF_RANGE],
            "SET_PULSE_DIVIDER": self._set_divider,
            "SET_POCKELSCELL_TRIGGER_STATE": self._set_q_switch,
            "SET_USERMODE_ADMIN": lambda _: ["USERMODE=ADMIN"],
        }

    def answer(self, command: str) -> list[str]:
        name, _, value = command.partition("=")
        if name.startswith("GET_"):
            return self._get(name[4:])
        if name not in self._setters:
            return self._act(name)
        if not value:
            return ["REMOTE_IF_MISSING_PARAMETER"]
        try:
            return self._setters[name](value)
        except (ValueError, KeyError):
            return [_UNKNOWN_PARAMETER]

    def run(self) -> None:
        news = self._news()
        lines = [line for line in news if line not in self._announced]
        self._announced = news
        if time.monotonic() >= self._telemetry_at:
            self._telemetry_at = time.monotonic() + _TELEMETRY_REAL_S
            lines += ["WATER_FLOW=4.2", "TEMPERATURE=27.5"]
            if self.bench.light.pumping:
                lines += [self._counter(), f"SHOT_COUNTER_2={self.bench.light.pulses}"]
        for link in self.links:
            link.send(self.encoded(lines))

    def next_event(self) -> float:
        if not self.links:
            return math.inf
        if self._news() != self._announced:
            return 0.0
        warming = self._ready_at > self.bench.now
        return min(
            self._telemetry_at, self.bench.real_time(self._ready_at if warming else math.inf)
        )

    def _news(self) -> list[str]:
        return [*self._errors(), *self._get("LASER_STATE")]

    def _errors(self) -> list[str]:
        return [_INTERLOCK_ERROR] if self.bench.light.interlock_open else []

    def _counter(self) -> str:
        return f"SHOT_COUNTER={self.bench.light.flashes}"

    def _state(self) -> str:
        light = self.bench.light
        if self._ready_at == math.inf:
            return "OFF.FlowOff"
        if light.interlock_open:
            return "MAINS_ON.Interlock"
        if self.bench.now < self._ready_at:
            return "WARMUP.PfcOk"
        detail = f"Pc{'On' if light.q_switch_on else 'Off'}"
        detail += f"Shutter{'On' if light.shutter_open else 'Off'}"
        return f"{'EMISSION' if light.pumping else 'READY'}.{detail}"

    def _get(self, name: str) -> list[str]:
        light = self.bench.light
        if name == "VERSIONS":
            return [f"{part}_VERSION=simulated" for part in _VERSIONS]
        if name == "WARNING_LIST":
            return []
        values = {
            "LASER_STATE": self._state(),
            "SHUTTER_STATE": "OPEN" if light.shutter_open else "CLOSE",
            "MIN_OPO_WAVELENGTH": MIN_NM,
            "MAX_OPO_WAVELENGTH": MAX_NM,
            "PULSE_DIVIDER": light.divider,
            "POCKELSCELL_TRIGGER_STATE": "ENABLED" if light.q_switch_on else "DISABLED",
        }
        return [f"{name}={values[name]}" if name in values else "WARNING=OPCODE_UNKNOWN"]

    def _act(self, name: str) -> list[str]:
        light, now = self.bench.light, self.bench.now
        match name:
            case "STARTUP_LASER":
                self._ready_at = min(self._ready_at, now + _WARM_UP_S)
                return self._get("LASER_STATE")
            case "SHUTDOWN_LASER":
                self._ready_at = math.inf
                light.pump(False, now)
                light.open_shutter(False)
                return self._get("LASER_STATE")
            case "SIMMER_ON":
                return ["SIMMER_STATE=ON", *self._get("LASER_STATE")]
            case "FLASHLAMP_ON":
                light.pump(now >= self._ready_at, now)
                return [self._counter()] if light.pumping else self._errors()
            case "FLASHLAMP_OFF":
                light.pump(False, now)
            case "SINGLE_SHOT":
                light.fire_once(now)
            case _:
                return ["WARNING=OPCODE_UNKNOWN"]
        return []

    def _set_shutter(self, value: str) -> list[str]:
        self.bench.light.open_shutter({"OPEN": True, "CLOSE": False}[value])
        return self._get("SHUTTER_STATE")

    def _set_q_switch(self, value: str) -> list[str]:
        self.bench.light.q_switch_on = {"ENABLED": True, "DISABLED": False}[value]
        return self._get("POCKELSCELL_TRIGGER_STATE")

    def _set_wavelength(self, value: str) -> list[str]:
        if not MIN_NM <= float(value) <= MAX_NM:
            return [_OUT_OF_RANGE]
        self.bench.light.tune(float(value), self.bench.now)
        return []

    def _set_divider(self, value: str) -> list[str]:
        if not 0 <= int(value) <= 10_000:
            return [_OUT_OF_RANGE]
        self.bench.light.divider = int(value)
        return []
