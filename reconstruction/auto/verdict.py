"""How far an image can be trusted, from what left-out views and opposite views say of it."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from reconstruction.auto.comparison import Judge, Score
from reconstruction.auto.fitting import Fit
from reconstruction.auto.signed import SignedFit
from reconstruction.geometry import Grid, Sinogram
from reconstruction.metrics import pearson
from reconstruction.numerics.resampling import resample
from reconstruction.preprocessing.field import cut_off_at
from reconstruction.preprocessing.views import arc
from reconstruction.settings import Verdict

# Predictions must follow the left-out views by this many standard errors to show any sample.
_SIGNIFICANT = 4.0
# Shares of the left-out signal that an image of each kind must predict to count as supported. A
# signed image shows only what it has evidence for, so it needs less.
_ENOUGH = {"sparse": 0.75, "signed": 0.25}
# A sparse image that predicts less may still stand, if adding those views hardly changes it.
_STABLE, _UNSTABLE = 0.93, 0.6
_AGREEING = 0.15
# Another method's image must correlate this well with the signed one that was tested.
_ALIKE, _COMPARED_PIXELS = 0.7, 256
# Views within the first angle hear too few directions of edge. So do those within the second,
# unless a sparse image predicts nearly all of their signal and its outlines are closed.
_NARROW_ARC, _WIDE_ARC = math.radians(60), math.radians(140)
_CLOSED = 0.5
# A signed image predicts views as well out of focus as in it, unless some face one another.
# A wrong path then mostly moves a sparse one, which must be heard evenly and predict exactly.
_OPPOSED, _EVEN, _EXACT = math.radians(210), 0.5, 0.95
# A band whose edges are in a smaller ratio shows edges alone.
_WIDE_BAND = 6.0
# Detectors lie off the plane if their heights differ by this share of their distance.
_OFF_THE_PLANE = 0.1
# The field misses the sample if its brightest place has less than this share of the sample's.
_IN_VIEW = 0.1

_MORE_VIEWS = "Take more views."
_AUTOFOCUS = "Add --autofocus."


@dataclass(frozen=True)
class Validation:
    """What views that were left out of a fit say of it. ``kind`` is that of the fit.

    ``predicted`` is the share of their signal that it predicted, and ``by_back_projection`` the
    share that back-projection did. ``significance`` is in standard errors. The rest are
    correlations: ``agreement`` between opposite views, ``stability`` between the images with and
    without those views, and ``similarity`` between another method's image and the fit's. ``band``
    is that of a signed image, in Hz. `_closure` and `_evenness` are measured for a sparse one.
    """

    kind: str
    is_tested: bool
    predicted: float
    by_back_projection: float
    significance: float
    agreement: float = 1.0
    band: tuple[float, float] | None = None
    stability: float = 0.0
    similarity: float = 1.0
    is_linear: bool = False
    closure: float = 0.0
    evenness: float = 0.0
    hears_only_outlines: bool = False

    @classmethod
    def of_signed(cls, judge: Judge, fit: SignedFit, back_projection: Score) -> "Validation":
        score, is_tested = judge.score(fit.predicted), bool(fit.measurements.left_out.any())
        shares = judge.share(score), judge.share(back_projection)
        return cls("signed", is_tested, *shares, judge.significance(score), fit.agreement, fit.band)

    def of_sparse(self, judge: Judge, score: Score, partial: Fit, final: Fit) -> "Validation":
        """``partial`` made the prediction that has this ``score``; ``final`` has all the views."""
        return replace(
            self,
            kind="sparse",
            predicted=judge.share(score),
            significance=max(self.significance, judge.significance(score)),
            agreement=1.0,
            band=None,
            closure=_closure(final),
            evenness=_evenness(final),
            hears_only_outlines=final.hears_only_outlines,
            stability=pearson(resample(final.image, final.grid, partial.grid), partial.image),
        )

    def of_other(
        self, image: NDArray[np.float32], grid: Grid, tested: Fit | SignedFit, is_linear: bool
    ) -> "Validation":
        """For an image by another method, which is compared with the fit that was tested."""
        coarse = grid.resized(min(max(grid.shape), _COMPARED_PIXELS))
        # Methods differ in how they fill in what lies below the band.
        speed, lowest = tested.model.window.sound_speed, max(self.band[0] if self.band else 0, 1e-9)
        width = min(speed / lowest / 6, tested.grid.width / 16) / coarse.pixel
        pair = resample(image, grid, coarse), resample(tested.image, tested.grid, coarse)
        ours, theirs = (part - ndimage.gaussian_filter(part, width) for part in pair)
        similarity, band = pearson(ours, theirs), self.band if is_linear else None
        # The other image has all the views, so it stands in for the tested fit's own sequel.
        stability = similarity if self.kind == "sparse" else 0.0
        return replace(
            self, similarity=similarity, stability=stability, is_linear=is_linear, band=band
        )

    @property
    def has_a_sample(self) -> bool:
        return self.significance > _SIGNIFICANT

    @property
    def choices(self) -> dict[str, Any]:
        found = {
            "prediction_skill": self.predicted,
            "back_projection_skill": self.by_back_projection,
        }
        return found | ({"band_mhz": [edge / 1e6 for edge in self.band]} if self.band else {})


def judge_image(
    sinogram: Sinogram, field: Grid, validation: Validation, misfocus: str | None, in_view: float
) -> Verdict:
    """The gravest doubt about an image, or that there is none.

    ``misfocus`` says how the scan is out of focus, if it is. ``in_view`` is the height of the
    image's brightest place as a share of the brightest in ``field``, which holds the whole sample.
    """
    doubts = list(_doubts(sinogram, field, validation, misfocus, in_view))
    if doubts:
        return min(doubts, key=lambda doubt: doubt.level != "not to be trusted")
    share = validation.predicted * 100
    cause = f"A fit predicted {share:.0f} % of the signal in views that it had not seen."
    if validation.band and validation.band[0]:
        cause += f" {_only(validation.band)}"
    elif validation.hears_only_outlines:
        cause += " The transducer hears only outlines, so levels inside them are less certain."
    return Verdict("supported", cause)


def _doubts(
    sinogram: Sinogram, field: Grid, found: Validation, misfocus: str | None, in_view: float
) -> Iterator[Verdict]:
    """In the order of their likelihood as the cause, given those before."""
    heights = sinogram.positions[:, 2]
    distance = float(np.linalg.norm(sinogram.positions - (*field.centre, 0), axis=1).mean())
    is_explained = found.kind == "sparse" and found.predicted > 0.9
    if np.ptp(heights) > _OFF_THE_PLANE * distance and not is_explained:
        yield Verdict(
            "not to be trusted",
            "The detectors hear a volume, and what lies outside this plane is smeared into it.",
            "Image the volume with --depth-mm and --slices, or choose another plane with --z-mm.",
        )
    if misfocus or (found.agreement < _AGREEING and found.has_a_sample):
        is_grave = not is_explained
        cause = misfocus or "Opposite views disagree, so the scan is probably out of focus."
        plane = " If the sample lies in another plane, give --z-mm." if heights.any() else ""
        yield Verdict(
            "not to be trusted" if is_grave else "leaning on the prior", cause, _AUTOFOCUS + plane
        )
    if not found.is_tested:
        yield Verdict("not to be trusted", "There are too few views to test it on.", _MORE_VIEWS)
    elif not found.has_a_sample:
        is_hinted = found.stability >= _STABLE and found.significance > _SIGNIFICANT / 2
        yield Verdict(
            "leaning on the prior" if is_hinted else "not to be trusted",
            "Views that were left out cannot be predicted from the others, so there may be no "
            "sample in this field, or far too few views of it.",
            "Check the sample, the light and the radius, or take more views.",
        )
    if in_view < _IN_VIEW and found.has_a_sample:
        yield Verdict(
            "not to be trusted",
            "The sample lies outside the field of view, which holds only traces of it.",
            "Widen the field with --fov-mm, or move it with --centre-mm.",
        )
    if reach := cut_off_at(sinogram):
        yield Verdict(
            "leaning on the prior",
            f"The records hold sound from only about {reach * 1e3:.0f} mm round the centre, and "
            "the sample seems to reach past that, so its outer edges are missing or guessed.",
            "Record for longer, and from sooner after the pulse.",
        )
    is_narrow = found.band and found.band[1] < _WIDE_BAND * found.band[0]
    # A face that was left out of the model looks like too few views, or too narrow a band.
    face = " If the transducer is wide, give --face-mm." if is_narrow and not sinogram.face else ""
    if found.predicted < _ENOUGH[found.kind] and found.stability < _STABLE:
        is_grave = found.kind == "sparse" and found.stability < _UNSTABLE
        yield Verdict(
            "not to be trusted" if is_grave else "leaning on the prior",
            f"A fit predicted only {found.predicted * 100:.0f} % of the signal in views that it "
            "had not seen, so the views are too few for this sample.",
            _MORE_VIEWS + face,
        )
    span = arc(sinogram.positions, field.centre)[1]
    if span < _WIDE_ARC and not (is_explained and span > _NARROW_ARC and found.closure > _CLOSED):
        yield Verdict(
            "leaning on the prior",
            f"The views span only {math.degrees(span):.0f}°, so edges that face none of them are "
            "missing or guessed.",
            "Take views from more sides, or read only the edges that face the detectors.",
        )
    elif span < _OPPOSED and (found.evenness < _EVEN or found.predicted < _EXACT):
        yield Verdict(
            "leaning on the prior",
            "There are no opposite views to show whether it is in focus.",
            "Try --autofocus, or take views from all sides.",
        )
    if found.band and is_narrow:
        needs = "enough views" if sinogram.response else "the --impulse-response and enough views"
        remedy = f"To fill them in, the default method needs {needs}.{face}"
        yield Verdict("leaning on the prior", _only(found.band), remedy)
    if found.similarity < _ALIKE:
        fault = "streaks or noise" if found.is_linear else "this method's own guesses"
        yield Verdict(
            "leaning on the prior",
            "It differs from the image that left-out views were tested on, so much of it may be "
            f"{fault}.",
            "Take more views, or compare it with the default method.",
        )


def _closure(fit: Fit) -> float:
    """The image's edges that no view faces, per degree of direction, over those that one does.

    It is about 1 for whole absorbers, and far less if only the parts facing the views were found.
    """
    first, span = arc(fit.measurements.window.positions, fit.grid.centre)
    if not 0 < span < math.pi:
        return float(span > 0)
    down, across = np.gradient(ndimage.gaussian_filter(fit.image, 1))
    edges, is_faced = down**2 + across**2, (np.arctan2(down, across) - first) % math.pi < span
    return float(
        edges[~is_faced].sum() / (math.pi - span) / (edges[is_faced].sum() / span or math.inf)
    )


def _evenness(fit: Fit) -> float:
    """About the share of views that hear the sample: ``mean(e)² / mean(e²)`` of energies e."""
    energies = np.sum(np.abs(fit.data + fit.errors) ** 2, axis=1, dtype=float)
    return float(energies.mean() ** 2 / (np.mean(energies**2) or math.inf))


def _only(band: tuple[float, float]) -> str:
    return (
        f"It shows only the band that was measured, {band[0] / 1e6:.2g} to {band[1] / 1e6:.2g} "
        "MHz, so wide absorbers appear as outlines."
    )
