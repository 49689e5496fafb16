"""The speed of sound in the tank."""

# W. Marczak's fit for pure water at atmospheric pressure, 0 to 95 °C; lowest power first.
_COEFFICIENTS = (1402.385, 5.038813, -5.799136e-2, 3.287156e-4, -1.398845e-6, 2.787860e-9)


def sound_speed_in_water(temperature_c: float) -> float:
    """In m/s."""
    return sum(factor * temperature_c**power for power, factor in enumerate(_COEFFICIENTS))
