"""Maximum permissible exposure of skin to nanosecond pulses (ANSI Z136.1)."""

import math
from dataclasses import dataclass


@dataclass(frozen=True)
class Exposure:
    """What the sample receives at one wavelength. The limits are None where none is tabulated."""

    wavelength_nm: float
    fluence_mj_cm2: float
    fluence_limit_mj_cm2: float | None
    irradiance_mw_cm2: float
    irradiance_limit_mw_cm2: float | None

    def excesses(self) -> list[str]:
        where = f"at {self.wavelength_nm:g} nm"
        if self.fluence_limit_mj_cm2 is None or self.irradiance_limit_mw_cm2 is None:
            return [f"{where} pascan knows no ANSI Z136.1 skin limit (only from 400 to 2600 nm)"]
        checks = [
            ("fluence per pulse", self.fluence_mj_cm2, self.fluence_limit_mj_cm2, "mJ/cm²"),
            ("mean irradiance", self.irradiance_mw_cm2, self.irradiance_limit_mw_cm2, "mW/cm²"),
        ]
        return [
            f"{where} the {name} is {value:.4g} {unit}, over the ANSI Z136.1 skin limit of "
            f"{limit:.4g} {unit}"
            for name, value, limit, unit in checks
            if value > limit
        ]


def exposure(
    pulse_energy_mj: float, spot_diameter_mm: float, wavelength_nm: float, rate_hz: float
) -> Exposure:
    """For a uniformly lit round spot: fluence = energy / area, irradiance = fluence x rate."""
    area_cm2 = math.pi * (spot_diameter_mm / 20) ** 2
    fluence = pulse_energy_mj / area_cm2
    per_pulse, mean = _skin_limits(wavelength_nm, area_cm2)
    return Exposure(wavelength_nm, fluence, per_pulse, fluence * rate_hz, mean)


def _skin_limits(wavelength_nm: float, area_cm2: float) -> tuple[float, float] | tuple[None, None]:
    """mJ/cm² for one pulse of 1 to 100 ns, and mW/cm² for exposures of 10 s or more."""
    if not 400 <= wavelength_nm <= 2600:
        return None, None
    if wavelength_nm < 1400:
        c_a = 5.0 if wavelength_nm >= 1050 else 10 ** (0.002 * max(wavelength_nm - 700, 0))
        return 20 * c_a, 200 * c_a
    # Water absorbs here, and a large spot heats the whole body.
    mean = min(100.0, max(10.0, 10_000 / area_cm2))
    return (1000.0 if 1500 <= wavelength_nm < 1800 else 100.0), mean
