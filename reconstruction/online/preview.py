"""An image that is kept up to date as views arrive, each solve starting from the last."""

import math
from dataclasses import dataclass, field, replace

import numpy as np

from reconstruction.auto.fitting import Fit, Measurements, Prior
from reconstruction.auto.method import prefers_signed
from reconstruction.auto.signed import SignedFit
from reconstruction.auto.sparse import FILLING
from reconstruction.auto.tuning import USUAL, for_filling
from reconstruction.calibration.survey import survey
from reconstruction.geometry import Grid, Sinogram, Waves
from reconstruction.numerics.resampling import resample
from reconstruction.online.stopping import Trial, loudness
from reconstruction.operators.kernels import Floats
from reconstruction.operators.propagation import Spectra
from reconstruction.operators.whitening import levelled, typical_wavelength
from reconstruction.preprocessing.conditioning import Window, condition, spike_end
from reconstruction.preprocessing.corrections import Corrections, PhaseCurve
from reconstruction.preprocessing.field import default_grid
from reconstruction.solvers.problem import length

# Half the usual weight: it settles sooner, and there is no time to tune one.
_PRIOR = replace(USUAL, weight=USUAL.weight / 2)
_COLD_PRIOR, _COLD_STEPS = Prior(0.5), 30
# Work is done in short bursts, so that a new view need not wait long.
_STEPS_PER_BURST, _BURSTS_PER_ROUND = 2, 4
# After these, the image of one set of views has nothing visible left to gain.
_SETTLING_ROUNDS, _SIGNED_ROUNDS = 13, 3
# The last rounds take short steps, which settle the detail.
_DETAIL_ROUNDS = 5
# Views that grow by no more than this share leave the operator much as it was.
_SLIGHT_GROWTH = 0.05
# On a coarser grid, the model's own error hides whether the views suffice.
_PIXELS_PER_WAVELENGTH, _MOST_REFINEMENT = 4.2, 2
# The latest quarter of a progressive scan's views mostly spans half a turn, so all directions.
_EARLIER_SHARE = 0.75
_FIRST_SURVEY_VIEWS = 14
# A survey stands unless the next differs by more: in the field's width, and in phase.
_WIDTH_SLACK = 0.6, 1.05
_PHASE_SLACK = math.radians(20)


@dataclass(frozen=True)
class Setup:
    """The grid to show, the finer one to solve on, and the choices that the final image makes too.

    ``phase`` is the receive chain's, in radians.
    """

    shown: Grid
    solved: Grid
    phase: float = 0.0
    waves: Waves | None = None
    is_signed: bool = False
    keeps_response: bool = True
    phase_curve: PhaseCurve | None = field(default=None, compare=False)

    def window(self, sinogram: Sinogram) -> Window:
        """No view is corrected or left out, since the stop rule must notice one that is dark."""
        response = sinogram.response if self.keeps_response else None
        sinogram = replace(sinogram, waves=self.waves or sinogram.waves, response=response)
        corrections = replace(Corrections.none(sinogram), phase_curve=self.phase_curve)
        return corrections.window(sinogram, self.solved, None)


class Surveyor:
    """Finds field, phase and kind of image anew as the views multiply. None is found from them."""

    def __init__(self, pixels: int, fov: float | None, centre: tuple[float, float] | None) -> None:
        self._wanted = pixels, fov, centre
        self._setup: Setup | None = None
        self._has_surveyed = False
        self._due = _FIRST_SURVEY_VIEWS

    def latest(self, sinogram: Sinogram) -> Setup:
        """Until the first survey is due, a quick one that takes the phase for zero."""
        if self._setup is None or not self._has_surveyed:
            self._setup = self._with_field(sinogram)
        return self._setup

    def is_due(self, views: int) -> bool:
        return views >= self._due

    def survey(self, sinogram: Sinogram) -> Setup:
        setup = self._with_field(sinogram)
        found = survey(sinogram, setup.shown, spike_end(sinogram), None, corrects=True)
        if abs(math.remainder(found.phase - setup.phase, math.tau)) > _PHASE_SLACK:
            setup = replace(setup, phase=found.phase)
        setup = replace(
            setup,
            waves="2d" if found.waves == "2d" else None,
            keeps_response=not found.contradiction,
            phase_curve=found.corrections.phase_curve,
        )
        whole = Measurements.of(setup.window(sinogram))
        setup = replace(setup, is_signed=prefers_signed(whole, setup.solved, setup.phase))
        is_confirmed = setup == self._setup and self._has_surveyed
        self._setup, self._has_surveyed = setup, True
        self._due = (4 if is_confirmed else 2) * len(sinogram.traces)
        return setup

    def _with_field(self, sinogram: Sinogram) -> Setup:
        grid, kept = default_grid(sinogram, *self._wanted), self._setup
        if kept and _is_like(grid, kept.shown):
            return kept
        wavelengths = grid.width / typical_wavelength(condition(sinogram, grid))
        pixels = np.clip(_PIXELS_PER_WAVELENGTH * wavelengths, grid.nx, _MOST_REFINEMENT * grid.nx)
        return replace(kept or Setup(grid, grid), shown=grid, solved=grid.resized(int(pixels)))


def _is_like(found: Grid, kept: Grid) -> bool:
    is_in_place = math.dist(found.centre, kept.centre) < 4 * kept.pixel
    return is_in_place and _WIDTH_SLACK[0] <= found.width / kept.width <= _WIDTH_SLACK[1]


class OnlineImage:
    """Call `update` first. The image is ``[iy, ix]``, in the units of `pipeline.reconstruct`."""

    _fit: Fit | SignedFit
    _setup: Setup

    def __init__(self) -> None:
        self.views = 0
        self._bursts_left = 0
        # Settled images, by their number of views.
        self._earlier: dict[int, tuple[Floats, Grid]] = {}

    @property
    def image(self) -> Floats:
        fit = self._fit
        return resample(fit.image, fit.grid, self.grid) * np.float32(fit.measurements.window.scale)

    @property
    def grid(self) -> Grid:
        return self._setup.shown

    @property
    def is_settled(self) -> bool:
        return not self._bursts_left

    def update(self, sinogram: Sinogram, setup: Setup) -> list[Trial]:
        """Take all views so far, in order of arrival. The new ones are predicted before use."""
        window, grid, phase = setup.window(sinogram), setup.solved, setup.phase
        # An image from another field or phase holds ghosts that no data would remove.
        goes_on = bool(self.views) and setup == self._setup
        if goes_on:
            scale = self._fit.measurements.window.scale
            window = replace(window, spectra=window.spectra * (window.scale / scale), scale=scale)
        measurements = Measurements.of(window)
        if goes_on and isinstance(self._fit, SignedFit):
            self._fit = SignedFit(measurements, grid, phase, self._fit, continues=True)
        elif goes_on and isinstance(self._fit, Fit):
            slight = len(sinogram.traces) <= (1 + _SLIGHT_GROWTH) * self.views
            self._fit = Fit(measurements, grid, phase, self._fit, continues=slight)
        elif setup.is_signed:
            self._fit = SignedFit(measurements, grid, phase).run(2 * _STEPS_PER_BURST)
        else:
            coarse = Fit(measurements, grid.resized(grid.nx // 2), phase)
            self._fit = Fit(measurements, grid, phase, coarse.run(_COLD_PRIOR, _COLD_STEPS))
        self._fit.residuals.clear()
        known, self.views, self._setup = self.views, len(sinogram.traces), setup
        rounds = _SIGNED_ROUNDS if setup.is_signed else _SETTLING_ROUNDS
        self._bursts_left = rounds * _BURSTS_PER_ROUND
        # A cold start has seen the new views, so it may not predict them.
        return self._trials(sinogram, self._fit.predicted * goes_on, known)

    def refine(self) -> None:
        """One burst of iterations."""
        if self.is_settled:
            return
        fit = self._fit
        if self._bursts_left % _BURSTS_PER_ROUND:
            fit.go_on(_STEPS_PER_BURST)
        elif isinstance(fit, SignedFit):
            fit.run(_STEPS_PER_BURST)
        elif fit.hears_only_outlines:
            fit.stride = FILLING if self._bursts_left > _DETAIL_ROUNDS * _BURSTS_PER_ROUND else 1.0
            fit.run(for_filling(_PRIOR, fit, fit.grid, has_gaps=True), _STEPS_PER_BURST)
        else:
            fit.run(_PRIOR, _STEPS_PER_BURST)
        self._bursts_left -= 1

    def measure_change(self) -> float | None:
        """``|x - y| / |x|``, for the image x and the last one y measured before its final quarter.

        Both are settled first, so that an image which merely lags cannot pass for an unchanged one.
        """
        while not self.is_settled:
            self.refine()
        image = self.image
        self._earlier[self.views] = image, self.grid
        before = [views for views in self._earlier if views <= _EARLIER_SHARE * self.views]
        if not before:
            return None
        self._earlier = {
            views: kept for views, kept in self._earlier.items() if views >= max(before)
        }
        earlier, size = resample(*self._earlier[max(before)], self.grid), length(image)
        return length(image - earlier) / size if size else 1.0

    def _trials(self, sinogram: Sinogram, spectra: Spectra, first: int) -> list[Trial]:
        # The fit's own weights change from one update to the next, and trials must compare.
        weights, window = levelled(self._fit.model).weights, self._fit.measurements.window
        measured, predicted = (
            (values[first:, : len(weights)] * weights).astype(complex).view(float) * window.scale
            for values in (window.spectra, spectra)
        )
        return [
            Trial(
                view=view + 1,
                loudness=loudness(sinogram, view, self.grid, window.recorded[0]),
                measured=float(b @ b),
                predicted=float(p @ p),
                shared=float(b @ p),
            )
            for view, (b, p) in enumerate(zip(measured, predicted, strict=True), first)
        ]


def warm_up() -> None:
    """Load the kernels, or compile them, while the first view is still being taken."""
    angles, grid = np.arange(3.0), Grid.square(32, 0.01)
    positions = 0.02 * np.column_stack([np.cos(angles), np.sin(angles), 0 * angles])
    traces = np.random.default_rng(0).normal(size=(3, 256))
    online = OnlineImage()
    online.update(Sinogram(traces, positions, 1e-7, 1500.0), Setup(grid, grid))
    online.refine()
