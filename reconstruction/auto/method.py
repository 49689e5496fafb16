"""The default method: a sparse and a signed image compete at predicting views left out of both."""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from reconstruction.auto import sparse
from reconstruction.auto.comparison import Judge
from reconstruction.auto.faults import find_faults, find_rough_views
from reconstruction.auto.fitting import Fit, Measurements, Prior, settle
from reconstruction.auto.signed import SignedFit
from reconstruction.auto.tuning import USUAL, for_filling, for_wide_face, leaving_out, tune
from reconstruction.auto.verdict import Validation
from reconstruction.geometry import Grid, Sinogram
from reconstruction.operators.whitening import expected_error, mean_power
from reconstruction.preprocessing.conditioning import Window
from reconstruction.preprocessing.corrections import Corrections
from reconstruction.preprocessing.interference import screen
from reconstruction.preprocessing.response import lacks_low_frequencies
from reconstruction.preprocessing.views import arc
from reconstruction.settings import AutoParameters, Settings
from reconstruction.solvers.parameters import check_parameters
from reconstruction.solvers.problem import relative_change

_SEARCH_VIEWS = 128
_TEXTBOOK = math.radians(3)
# Shares of the left-out signal under which a prior's ranking means little, or a gap was left.
_LEAST_SHARE, _GOOD_SHARE = 0.75, 0.95
_UNINFORMATIVE = 0.3
# In standard errors: a lead that decides, and one that no tuning will make up.
_DECISIVE, _HOPELESS = 2.0, 5.0
# A sparse image explains the data if it misses less than this share of the signal.
_EXPLAINED = 0.04
# If it lights this share of the field though no low frequency was heard, it is mostly fog.
_FOG = 0.25
# A signed image that a new frame changes by less than this share keeps its prior.
_ALIKE = 0.2
_CLUTTER = 0.3
_SIGNED_STEPS, _FRAME_STEPS = 8, 6


@dataclass(frozen=True, eq=False)
class DefaultImage:
    """A finished fit on ``field``, and all that was chosen on the way to it."""

    fit: Fit | SignedFit
    converged: bool
    field: Grid
    corrections: Corrections
    # None for a signed image, whose prior is learnt from the data.
    prior: Prior | None
    validation: Validation
    trials: list[dict[str, Any]]
    nonnegative: bool
    # Whether the fit may put an absorber anywhere, as that of a later frame must.
    is_open: bool = False

    @property
    def window(self) -> Window:
        return self.fit.measurements.window

    @property
    def image(self) -> NDArray[np.float32]:
        """On ``fit.grid``, in units of the window's scale."""
        if isinstance(self.fit, Fit):
            return sparse.within_the_band(self.fit)
        return np.maximum(self.fit.image, 0) if self.nonnegative else self.fit.image

    @property
    def choices(self) -> dict[str, Any]:
        return {
            "kind": "sparse" if self.prior else "signed",
            "phase_deg": math.degrees(self.fit.phase),
            "prior": vars(self.prior) if self.prior else {},
            "trials": self.trials,
            "unexplained": 1 - self.explained,
            "internal_pixels": max(self.fit.grid.shape),
            "iterations": len(self.fit.residuals),
        }

    @property
    def explained(self) -> float:
        """The share of the weighted data, noise included, that the fit accounts for."""
        return 1 - self.fit.unexplained(~self.fit.measurements.left_out)

    def at_wavelength(self, sinogram: Sinogram) -> "DefaultImage":
        """The same sample in other light. Its views, and their faults, may be other ones."""
        found = screen(sinogram, self.field, self.window.recorded[0])
        corrections = replace(found, phase_curve=self.corrections.phase_curve)
        window = corrections.window(sinogram, self.field, None, like=self.window)
        measurements = Measurements.of(window, self.fit.measurements.passband)
        if isinstance(self.fit, SignedFit):
            guide = self.fit
            signed = SignedFit(measurements, guide.grid, guide.phase, guide, clutter=guide.clutter)
            corrections, signed, converged = _finish_signed(
                sinogram, self.field, corrections, signed
            )
            return replace(self, fit=signed, converged=converged, corrections=corrections)
        prior = self.prior or USUAL
        fit = sparse.other_wavelength(measurements, self.fit, prior)
        if self.corrections.is_from_a_fit:
            corrections, fit = find_faults(sinogram, self.field, corrections, fit)
        light, steps = replace(prior, weight=prior.weight / 2), len(fit.residuals[-25:])
        converged = settle(fit, lambda: fit.run(light, steps), 2, 6)
        return replace(self, fit=fit, converged=converged, corrections=corrections, is_open=True)

    def next_frame(self, sinogram: Sinogram) -> "DefaultImage":
        """The same views a moment later. The fit goes on from here, for as long as it moves."""
        window = self.corrections.window(sinogram, self.field, None, like=self.window)
        measurements = replace(self.fit.measurements, window=window)
        if isinstance(self.fit, SignedFit):
            signed = self.fit.following(measurements)
            signed.go_on(_FRAME_STEPS // 2)
            settled = relative_change(signed.pair, self.fit.pair) < _ALIKE
            converged = settled or signed.run(_SIGNED_STEPS, rounds=2).finish(6 * _SIGNED_STEPS)
            return replace(self, fit=signed, converged=converged)
        fit, prior = self.fit.following(measurements), self.prior or USUAL
        if not self.is_open:
            fit = Fit(measurements, fit.grid, fit.phase, self.fit, continues=True)
            fit.residuals.clear()
        converged = settle(fit, lambda: fit.run(prior, _FRAME_STEPS), 1, 24)
        return replace(self, fit=fit, converged=converged, is_open=True)


def reconstruct_automatically(
    sinogram: Sinogram, field: Grid, corrections: Corrections, settings: Settings, phase: float
) -> DefaultImage:
    """``phase`` is refined on the way, unless the settings fix it."""
    wanted = check_parameters("auto", settings.parameters, AutoParameters)
    window = corrections.window(sinogram, field, settings.blank)
    whole = Measurements.of(window, settings.passband(window.frequencies))
    settings.progress("Fitting a first image", 0.1)
    fit = _first_fit(whole, field, phase, settings.phase is None)

    settings.progress("Looking for rough views", 0.25)
    everything = Fit(replace(whole, noise=fit.measurements.noise), fit.grid, fit.phase, fit)
    mended, everything = find_faults(sinogram, field, corrections, everything.run(USUAL, 6))
    if mended is not corrections:
        corrections, whole = mended, Measurements.of(everything.measurements.window, whole.passband)
        fit = _first_fit(whole, field, phase, settings.phase is None)

    settings.progress("Comparing images on left-out views", 0.35)
    rival = fit if wanted.kind != "signed" else None
    signed, judge, validation = _validate(fit.measurements, fit.grid, phase, rival)
    prior, trials = USUAL, list[dict[str, Any]]()
    is_sparse = wanted.kind == "sparse"
    if is_sparse or (wanted.kind == "best" and not _is_hopeless(fit, signed, judge)):
        fit, prior, trials = tune(fit, sparse.affordable(sparse.ROUND_NS, fit, 8, 14))
        is_sparse = is_sparse or _sparse_wins(fit, signed, judge)

    settings.progress("Finishing on all views", 0.6)
    whole = replace(whole, noise=fit.measurements.noise)
    grid = field.resized(max(sparse.useful_pixels(whole, field), *fit.grid.shape))
    if not is_sparse:
        # What could not be predicted is in part clutter, and in part detail that no other view has.
        clutter = _CLUTTER * max(1 - validation.predicted, 0.1)
        final = SignedFit(whole, grid, phase, signed, clutter=clutter)
        corrections, final, converged = _finish_signed(sinogram, field, corrections, final)
        validation = replace(validation, agreement=final.agreement, band=final.band)
        return DefaultImage(
            final, converged, field, corrections, None, validation, trials, wanted.nonnegative
        )
    score, tuned = judge.score(fit.predicted), fit
    has_gaps = lacks_low_frequencies(window.response) and judge.share(score) < _GOOD_SHARE
    if has_gaps:
        # Each view then shows edges that no other does. Predictions reward a dim image for
        # not guessing at them, and the edges that were left out have been smoothed away for good.
        prior = prior if judge.share(score) > _LEAST_SHARE else USUAL
        fit = sparse.coarse_to_fine(whole, fit.grid, fit.phase)
    if tuned.has_a_wide_face:
        prior = for_wide_face(judge.share(score) > _UNINFORMATIVE)
    if tuned.hears_only_outlines:
        prior = for_filling(prior, tuned, grid, has_gaps)
    fit = sparse.refined(whole, grid, fit, prior)
    converged = sparse.finish(fit, prior)
    validation = validation.of_sparse(judge, score, tuned, fit)
    return DefaultImage(fit, converged, field, corrections, prior, validation, trials, True)


def reference_fit(
    whole: Measurements, grid: Grid, phase: float, thorough: bool
) -> tuple[Fit | SignedFit, Validation]:
    """A quick fit that left-out views have tested, to hold another method's image against.

    A sparse fit is tried too if ``thorough``, or if the signed one finds no sample.
    """
    measurements = _search_views(whole, grid)
    signed, judge, validation = _validate(measurements, grid, phase)
    if thorough or not validation.has_a_sample:
        fit = sparse.pilot(measurements, grid, phase).run(USUAL, 12, rounds=3)
        if _sparse_wins(fit, signed, judge):
            return fit, validation.of_sparse(judge, judge.score(fit.predicted), fit, fit)
    return signed, validation


def _validate(
    measurements: Measurements, grid: Grid, phase: float, rival: Fit | None = None
) -> tuple[SignedFit, Judge, Validation]:
    """A signed fit of the views that are not left out, and how well it predicts the others.

    It stays a back-projection if a ``rival`` leaves nothing to be predicted better.
    """
    fit = SignedFit(measurements, grid, phase).run(4)
    judge = Judge(measurements, len(fit.model.frequencies))
    back_projection = judge.score(fit.predicted)
    if not (
        rival
        and judge.share(judge.score(rival.predicted)) > _GOOD_SHARE
        and _missed(rival) < _EXPLAINED / 4
    ):
        fit.run(5, rounds=2)
    return fit, judge, Validation.of_signed(judge, fit, back_projection)


def prefers_signed(whole: Measurements, grid: Grid, phase: float) -> bool:
    """The same contest in short, on one grid and with no tuning, as a preview can afford it."""
    fit = sparse.pilot(_search_views(whole, grid), grid, phase).run(USUAL, 10, rounds=2)
    signed, judge, validation = _validate(fit.measurements, grid, phase, fit)
    # Until views can be predicted at all, there is nothing to go by.
    return validation.has_a_sample and not _sparse_wins(fit, signed, judge)


def _search_views(whole: Measurements, field: Grid) -> Measurements:
    """Few enough views to be quick, with some of them left out."""
    return leaving_out(whole.thinned(_SEARCH_VIEWS, field.centre), field)


def _sparse_wins(fit: Fit, signed: SignedFit, judge: Judge) -> bool:
    """Whether ``fit`` has earned its sharper prior, over the faint parts of the sample too."""
    if not fit.measurements.left_out.any():
        return _missed(fit) < _EXPLAINED
    score, to_beat = judge.score(fit.predicted), judge.score(signed.predicted)
    lead, window = min(judge.leads(score, to_beat)), fit.measurements.window
    if lacks_low_frequencies(window.response) and judge.share(to_beat) < _UNINFORMATIVE:
        # So few views foretell nothing of one another, and only the sparse image fills in the band.
        return _missed(fit) < 3 * _EXPLAINED
    if arc(window.positions, fit.grid.centre)[1] >= math.pi:
        return lead > (-_DECISIVE if _missed(fit) < _EXPLAINED else _DECISIVE)
    # From one side, left-out views cannot test what it makes up in the directions that none hears.
    # So it must predict far better or explain the data, and raise no background that none heard.
    is_far_better = 1 - judge.share(score) <= max((1 - judge.share(to_beat)) / 2, _EXPLAINED / 2)
    is_exact = lead > _DECISIVE and _missed(fit) < _EXPLAINED
    is_fog = signed.band[0] > 0 and np.mean(fit.image > 0.1 * fit.brightness) > _FOG
    return not is_fog and (is_exact or (lead > -_DECISIVE and is_far_better))


def _is_hopeless(fit: Fit, signed: SignedFit, judge: Judge) -> bool:
    lead = min(judge.leads(judge.score(fit.predicted), judge.score(signed.predicted)))
    return lead < -_HOPELESS and _missed(fit) > 3 * _EXPLAINED


def _missed(fit: Fit) -> float:
    """The share of the signal in the fitted views that is left over, beyond the noise."""
    fitted, window = ~fit.measurements.left_out, fit.measurements.window
    count, noise = len(fit.model.frequencies), Measurements.of(window).noise
    left_over = mean_power((window.spectra[:, :count] - fit.predicted)[fitted])
    excess = np.maximum(left_over - 1.5 * expected_error(fit.model, noise), 0)
    weights = fit.measurements.passband[:count] ** 2 / (np.arange(count) + 8)
    signal = np.maximum(mean_power(window.spectra[:, :count]) - noise[:count], 0)
    return float(excess @ weights / (signal @ weights or math.inf))


def _first_fit(whole: Measurements, field: Grid, phase: float, free_phase: bool) -> Fit:
    grid = field.resized(min(sparse.useful_pixels(whole, field), sparse.SEARCH_PIXELS))
    fit = sparse.pilot(_search_views(whole, field), grid, phase)
    fit.run(USUAL, sparse.affordable(sparse.ROUND_NS, fit, 8, 14), 2, free_phase)
    return fit.branch(phase) if abs(fit.phase - phase) < _TEXTBOOK else fit


def _finish_signed(
    sinogram: Sinogram, field: Grid, corrections: Corrections, fit: SignedFit
) -> tuple[Corrections, SignedFit, bool]:
    corrections, fit = find_rough_views(sinogram, field, corrections, fit.run(_SIGNED_STEPS))
    fit.run(_SIGNED_STEPS, rounds=2)
    return corrections, fit, fit.finish(6 * _SIGNED_STEPS)
