"""The default method, on data that its operator did not make."""

import math
from dataclasses import replace

import numpy as np
import pytest
from scipy.signal import gausspulse

from reconstruction.auto.fitting import Fit, Measurements, Prior
from reconstruction.calibration.phase import find_phase
from reconstruction.geometry import Grid, Response
from reconstruction.pipeline import reconstruct, reconstruct_stack
from reconstruction.preprocessing.conditioning import condition
from reconstruction.preprocessing.field import default_grid
from reconstruction.settings import Settings
from tests.reconstruction.scenes import faint_level, ring, score, simulated

GRID = Grid.square(96, 0.0144)
LINE = np.column_stack([np.linspace(-0.02, 0.02, 48), np.full(48, -0.012), np.zeros(48)])


@pytest.mark.parametrize(
    ("name", "positions", "narrow"),
    [("vessels", ring(20), False), ("rods", ring(48), True), ("dots", LINE, False)],
)
def test_it_is_far_better_than_back_projection(name, positions, narrow):
    phantom, sinogram = simulated(name, positions, narrow=narrow)
    direct = reconstruct(sinogram, GRID, Settings("fbp", phase=0.0)).image
    result = reconstruct(sinogram, GRID)
    assert score(result.image, phantom, GRID) > score(direct, phantom, GRID) + 8
    assert result.choices["phase_deg"] == pytest.approx(0, abs=6)
    assert not result.warnings


@pytest.mark.parametrize("narrow", [False, True])
@pytest.mark.parametrize("phase_deg", [0, 180, -70])
def test_the_phase_and_polarity_are_found(phase_deg, narrow):
    _, sinogram = simulated("letter-f", ring(48), narrow=narrow, phase_deg=phase_deg, snr_db=15)
    found = math.degrees(find_phase(condition(sinogram, GRID), GRID))
    assert math.remainder(found - phase_deg, 360) == pytest.approx(0, abs=8)


@pytest.mark.parametrize(("face", "pixels"), [(0.0, 128), (0.006, 128), (0.0, 300)])
def test_a_narrow_band_keeps_the_faint_inside_of_a_bright_outline(face, pixels):
    grid = GRID.resized(pixels)
    phantom, sinogram = simulated("shepp-logan", ring(48), narrow=True, face=face)
    truth, image = phantom.pixel_means(grid.x, grid.y), reconstruct(sinogram, grid).image
    assert faint_level(image, truth) == pytest.approx(0.2, abs=0.08)
    assert np.median(image[truth == 0]) < 0.02 * np.median(image[truth > 0.9])


def test_gaps_between_few_views_leave_the_faint_inside_filled():
    grid = Grid.square(200, 0.025)
    phantom, sinogram = simulated("shepp-logan", ring(31), narrow=True, size=0.02)
    truth, result = phantom.pixel_means(grid.x, grid.y), reconstruct(sinogram, grid)
    assert faint_level(result.image, truth) == pytest.approx(0.2, rel=0.5)


def between(sinogram, nearest_mm, farthest_mm):
    """What a scope records if it is set to sound from these distances alone."""
    distances = sinogram.times * sinogram.sound_speed * 1e3
    kept = (distances >= nearest_mm) & (distances <= farthest_mm)
    return replace(sinogram, traces=sinogram.traces[:, kept], start_time=sinogram.times[kept][0])


@pytest.mark.parametrize(("face", "record_mm"), [(0, (0, 38)), (0, (22, 54)), (0.006, (22, 38))])
def test_a_narrow_band_record_need_not_cover_the_fields_corners(face, record_mm):
    phantom, sinogram = simulated("vessels", ring(48), narrow=True, face=face)
    whole, short = (reconstruct(each, GRID) for each in (sinogram, between(sinogram, *record_mm)))
    assert score(short.image, phantom, GRID) > max(score(whole.image, phantom, GRID) - 2, 30)
    assert short.verdict.level == "supported"
    assert "hears only outlines" in short.verdict.cause


@pytest.mark.parametrize(
    ("name", "radius_mm", "face"), [("shepp-logan", 20, 0), ("bars", 38, 0.006)]
)
@pytest.mark.parametrize("phase_deg", [0, 180])
def test_a_short_narrow_band_record_gives_no_negative_image(name, radius_mm, face, phase_deg):
    positions, grid = ring(90, radius_mm / 1e3), Grid.square(128, 0.025)
    bench = {"narrow": True, "size": 0.016, "face": face, "phase_deg": phase_deg}
    sinogram = between(simulated(name, positions, **bench)[1], radius_mm - 12, radius_mm + 12)
    found = math.degrees(find_phase(condition(sinogram, grid), grid))
    assert math.remainder(found - phase_deg, 360) == pytest.approx(0, abs=8)


@pytest.mark.parametrize("narrow", [False, True])
def test_a_record_that_misses_the_samples_rim_is_not_called_supported(narrow):
    sinogram = simulated("shepp-logan", ring(48), narrow=narrow)[1]
    verdict = reconstruct(between(sinogram, 25.2, 34.8), GRID).verdict
    assert verdict.level != "supported"
    assert "Record for longer" in verdict.remedy


def test_noise_and_an_offset_in_a_measured_response_hollow_nothing_out():
    phantom, sinogram = simulated("letter-f", ring(48), narrow=True, snr_db=35)
    pulse = gausspulse(np.arange(-200, 201) * 1e-8, fc=3.5e6, bw=0.45)
    measured = Response(pulse + np.random.default_rng(0).normal(0.002, 0.005, 401), 1e-8, -2e-6)
    exact, found = (
        score(reconstruct(each, GRID, Settings(phase=0.0)).image, phantom, GRID)
        for each in (sinogram, replace(sinogram, response=measured))
    )
    assert found > max(exact - 4, 30)


def test_a_field_inside_the_sample_is_not_spoilt_by_what_lies_outside():
    phantom, sinogram = simulated("vessels", ring(32))
    zoomed = Grid(40, 30, 1.5e-4, (1e-3, 1.5e-3))
    assert score(reconstruct(sinogram, zoomed).image, phantom, zoomed) > 30


def test_a_stack_keeps_the_ratio_of_its_amplitudes_at_any_scale():
    _, sinogram = simulated("tubes", ring(24), snr_db=30)
    stack = [replace(sinogram, traces=sinogram.traces * gain) for gain in (0.3e-9, 1e-9)]
    weak, strong = reconstruct_stack(stack, GRID, Settings(phase=0.0))
    assert weak.image.sum() / strong.image.sum() == pytest.approx(0.3, rel=0.03)


@pytest.mark.parametrize("size", [0.012, 0.024])
def test_the_default_field_holds_the_sample_with_little_to_spare(size):
    phantom, sinogram = simulated("vessels", ring(32), snr_db=10, size=size)
    grid, wide = default_grid(sinogram), Grid.square(256, 0.05)
    held = phantom.pixel_means(grid.x, grid.y).sum() * grid.pixel**2
    assert held == pytest.approx(phantom.pixel_means(wide.x, wide.y).sum() * wide.pixel**2)
    assert grid.width <= 1.3 * size


@pytest.mark.parametrize("narrow", [False, True])
def test_a_plain_solver_warns_of_a_band_that_leaves_objects_hollow(narrow):
    _, sinogram = simulated("rods", ring(16), narrow=narrow)
    result = reconstruct(sinogram, GRID, Settings("lsqr", phase=0.0))
    assert any("hollow" in warning for warning in result.warnings) == narrow


def test_noise_alone_gives_a_warning():
    _, sinogram = simulated("rods", ring(32), snr_db=-80)
    assert reconstruct(sinogram, GRID).warnings


def test_a_continued_fit_ends_where_a_fresh_one_does():
    _, sinogram = simulated("vessels", ring(32))
    whole = condition(sinogram, GRID)
    earlier = Fit(Measurements.of(whole.take(np.arange(31))), GRID, 0.0).run(Prior(), 20)
    fresh, continued = (
        Fit(Measurements.of(whole), GRID, 0.0, earlier, continues=quick).run(Prior(), 150).image
        for quick in (False, True)
    )
    assert np.linalg.norm(continued - fresh) < 0.02 * np.linalg.norm(fresh)
