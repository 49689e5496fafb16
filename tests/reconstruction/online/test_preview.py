"""The preview makes the choices that the final image does."""

import numpy as np
import pytest

from reconstruction.metrics import pearson
from reconstruction.online.preview import OnlineImage, Surveyor
from reconstruction.online.stopping import correlation
from reconstruction.pipeline import reconstruct
from tests.reconstruction.scenes import faint_level, high_passed, ring, simulated


@pytest.mark.parametrize("is_high_passed", [False, True])
def test_the_preview_is_of_the_final_images_kind(is_high_passed):
    sinogram = simulated("shepp-logan", ring(48), snr_db=30)[1]
    sinogram = high_passed(sinogram, corner=7e5) if is_high_passed else sinogram
    sinogram = sinogram.take(np.arange(48) * 19 % 48)
    early = sinogram.take(np.arange(42))
    setup, online = Surveyor(64, 0.0144, (0.0, 0.0)).survey(early), OnlineImage()
    assert setup.is_signed == is_high_passed

    assert not any(trial.predicted for trial in online.update(early, setup))
    online.measure_change()
    assert correlation(online.update(sinogram, setup)) > 0.5
    online.measure_change()
    assert pearson(online.image, reconstruct(sinogram, online.grid).image) > 0.85


@pytest.mark.parametrize("face", [0.0, 0.006])
def test_a_narrow_band_preview_shows_the_faint_inside_of_a_bright_outline(face):
    phantom, sinogram = simulated("shepp-logan", ring(48), narrow=True, face=face, size=0.018)
    sinogram = sinogram.take(np.arange(48) * 19 % 48)
    setup, online = Surveyor(96, 0.022, (0.0, 0.0)).survey(sinogram), OnlineImage()
    for views in (36, 42, 48):
        online.update(sinogram.take(np.arange(views)), setup)
        online.measure_change()
    truth = phantom.pixel_means(online.grid.x, online.grid.y)
    assert faint_level(online.image, truth) == pytest.approx(0.2, abs=0.08)
