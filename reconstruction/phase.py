"""Finding the constant turn that the receive chain gives every frequency."""

import numpy as np

from reconstruction.conditioning import Window
from reconstruction.geometry import Grid
from reconstruction.operator import AcousticOperator
from reconstruction.solvers.tv_fit import TvFit
from reconstruction.views import evenly_spread
from reconstruction.weighting import levelled


def find_phase(window: Window, grid: Grid) -> float:
    """The phase, in radians, at which a non-negative image explains the window best."""
    views = evenly_spread(window.positions, min(32, len(window.positions)), grid.centre)
    coarse = Grid.square(128, grid.pixel * max(grid.shape), grid.centre)
    model = levelled(AcousticOperator(window.take(views), coarse))
    back = model.rmatvec(model.data)
    top = np.abs(back).max()
    bright = top * (back @ back) / np.sum(model.matvec(back) ** 2)
    best, norm = [], None
    for phase in np.arange(4) * np.pi / 2:
        fit = TvFit(model.adjusted(phase=phase), model.data, np.zeros(coarse.shape), norm)
        norm = fit.norm
        fit.set_penalty(0.03 * top, bright)
        fit.advance(20)
        best.append(fit.misfit)
    return float(np.argmin(best) * np.pi / 2)
