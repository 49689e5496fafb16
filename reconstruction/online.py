"""An image that is kept up to date as views arrive, each solve starting from the last."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from reconstruction.conditioning import condition
from reconstruction.field import default_grid
from reconstruction.geometry import Grid, Sinogram
from reconstruction.operator import AcousticOperator
from reconstruction.phase import find_phase
from reconstruction.solvers.problem import Problem, length
from reconstruction.solvers.scales import brightness, clutter
from reconstruction.solvers.tv_fit import TvFit
from reconstruction.stopping import Trial, loudness
from reconstruction.weighting import levelled, noise_level

# The penalty's weight as a multiple of the clutter, and that of the image's sum beside its TV.
_WEIGHT = 0.5
_SPARSITY = 0.3
# Iterations after which the image of one set of views has nothing visible left to gain.
_SETTLING_STEPS = 80
_FIRST_SURVEY_VIEWS = 12
# The field is kept unless a survey wants one outside these multiples of its width.
_FIELD_SLACK = 0.7, 1.1


@dataclass(frozen=True)
class Survey:
    """Where the sample is, and the receive chain's phase in radians."""

    grid: Grid
    phase: float = 0.0


class Surveyor:
    """Finds field and phase anew whenever the views have doubled. None is found from the data."""

    def __init__(self, pixels: int, fov: float | None, centre: tuple[float, float] | None) -> None:
        self._wanted = pixels, fov, centre
        self._survey: Survey | None = None
        self._views = 0

    def first_guess(self, sinogram: Sinogram) -> Survey:
        """The latest survey; before the first, a quick one that assumes a phase of zero."""
        if self._survey is None or not self._views:
            self._survey = Survey(self._field(sinogram))
        return self._survey

    def is_due(self, views: int) -> bool:
        return views >= max(_FIRST_SURVEY_VIEWS, 2 * self._views)

    def survey(self, sinogram: Sinogram) -> Survey:
        self._views, grid = len(sinogram.traces), self._field(sinogram)
        self._survey = Survey(grid, find_phase(condition(sinogram, grid), grid))
        return self._survey

    def _field(self, sinogram: Sinogram) -> Grid:
        found = default_grid(sinogram, *self._wanted)
        if self._survey is None:
            return found
        kept = self._survey.grid
        has_moved = np.hypot(*np.subtract(found.centre, kept.centre)) > 4 * kept.pixel
        fits = _FIELD_SLACK[0] <= found.pixel / kept.pixel <= _FIELD_SLACK[1]
        return kept if fits and not has_moved else found


class _Solve:
    """One set of views, and the non-negative TV fit to them."""

    def __init__(self, sinogram: Sinogram, survey: Survey, earlier: "_Solve | None") -> None:
        self.sinogram, self.survey, self.steps = sinogram, survey, 0
        window, grid = condition(sinogram, survey.grid), survey.grid
        self._scale, self._blank = window.scale, window.recorded[0]
        model = levelled(AcousticOperator(window, grid, survey.phase))
        # An image on another grid or at another phase holds ghosts that no data would remove.
        is_warm = earlier is not None and earlier.survey == survey
        start = earlier.image / self._scale if earlier and is_warm else np.zeros(grid.shape)
        # The fit finds its own step, so the operator's norm is not needed here.
        problem = Problem(model, model.data, grid.shape, noise_level(model), norm=1.0).scaled
        self._fit = TvFit(model, model.data, start)
        weight, peak = _WEIGHT * clutter(problem), brightness(problem)
        self._fit.set_penalty(weight * problem.unit, peak * problem.unit, sparsity=_SPARSITY)

    @property
    def image(self) -> NDArray[np.float32]:
        return self._fit.image * np.float32(self._scale)

    def advance(self, steps: int) -> None:
        steps = min(steps, _SETTLING_STEPS - self.steps)
        self._fit.advance(steps)
        self.steps += steps

    def trials(self, first: int) -> list[Trial]:
        """How well the present image predicts the views from number ``first`` on."""
        measured, predicted = (
            values.reshape(len(self.sinogram.traces), -1)[first:].astype(np.float64) * self._scale
            for values in (self._fit.data, self._fit.predicted)
        )
        return [
            Trial(
                view=view + 1,
                loudness=loudness(self.sinogram, view, self.survey.grid, self._blank),
                measured=float(b @ b),
                predicted=float(p @ p),
                shared=float(b @ p),
            )
            for view, (b, p) in enumerate(zip(measured, predicted, strict=True), first)
        ]


class OnlineImage:
    """Call `update` first. The image is ``[iy, ix]``, in the units of `pipeline.reconstruct`."""

    def __init__(self) -> None:
        self._all: _Solve | None = None
        self._half: _Solve | None = None

    @property
    def image(self) -> NDArray[np.float32]:
        return self._solve.image

    @property
    def grid(self) -> Grid:
        return self._solve.survey.grid

    @property
    def views(self) -> int:
        return len(self._all.sinogram.traces) if self._all else 0

    @property
    def is_settled(self) -> bool:
        return self._all is None or self._all.steps >= _SETTLING_STEPS

    def update(self, sinogram: Sinogram, survey: Survey) -> list[Trial]:
        """Take all views so far, in order of arrival. The new ones are predicted before use."""
        known = self.views
        self._all = _Solve(sinogram, survey, self._all)
        return self._all.trials(known)

    def refine(self, steps: int) -> None:
        self._solve.advance(steps)

    def measure_change(self) -> float:
        """``|x - y| / |x|``: x is the image of all views and y that of their earlier half.

        Both are solved to the end, and y never starts from x, so lag cannot pass for convergence.
        """
        whole = self._solve
        earlier = whole.sinogram.take(np.arange((self.views + 1) // 2))
        self._half = _Solve(earlier, whole.survey, self._half)
        for solve in (whole, self._half):
            solve.advance(_SETTLING_STEPS)
        size = length(whole.image)
        return length(whole.image - self._half.image) / size if size else 1.0

    @property
    def _solve(self) -> _Solve:
        assert self._all, "there are no views yet"
        return self._all


def warm_up() -> None:
    """Load the kernels, or compile them, while the first view is still being taken."""
    angles = np.arange(3.0)
    positions = 0.02 * np.column_stack([np.cos(angles), np.sin(angles), 0 * angles])
    traces = np.random.default_rng(0).normal(size=(3, 256))
    sinogram = Sinogram(traces, positions, interval=1e-7, sound_speed=1500.0)
    _Solve(sinogram, Survey(Grid.square(32, 0.01)), None).advance(1)
