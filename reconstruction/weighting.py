"""How much each frequency counts in a fit, and how much noise it carries."""

import numpy as np

from reconstruction.operator import AcousticOperator


def levelled(model: AcousticOperator) -> AcousticOperator:
    """Weigh by ``f**-0.5``, under which a broadband detector sees all spatial frequencies alike."""
    return model.adjusted(weights=np.sqrt(model.frequencies[-1] / model.frequencies))


def noise_level(model: AcousticOperator) -> float:
    """The standard deviation of one weighted datum's noise."""
    power = np.mean(np.abs(model.window.spectra) ** 2, axis=0)
    floor = np.quantile(power, 0.2) / 2
    return float(np.sqrt(floor * np.mean(model.weights**2)))
