"""Data that the reconstruction's operator did not make."""

from dataclasses import replace

import numpy as np
from scipy.signal import butter, sosfilt
from scipy.special import i0e, i1e

from acquisition.records import Header, Record, Scan
from acquisition.storage import write_scan
from reconstruction.geometry import Band, Face, Sinogram
from reconstruction.metrics import best_gain, psnr
from simulators.acoustics import Transducer, traces
from simulators.phantoms import make_phantom

INTERVAL = 6e-8
BALLS = ((3e-3, 2e-3, 0.5e-3), (-2e-3, 4e-3, 0.3e-3), (-1e-3, -4.5e-3, 0.4e-3))


def ring(views, radius=0.03, arc_deg=360.0, start_deg=0.0):
    angles = np.radians(start_deg + np.arange(views) * arc_deg / views)
    return radius * np.column_stack([np.cos(angles), np.sin(angles), 0 * angles])


def simulated(name, positions, *, snr_db=25, narrow=False, phase_deg=0.0, size=0.012, face=0.0):
    """A phantom and its sinogram, by the simulators' quadrature along arcs."""
    phantom = make_phantom(name, size=size)
    transducer = Transducer(3.5e6, 0.45, phase_deg=0.0) if narrow else None
    clock = {"samples": 600, "interval": INTERVAL, "start_time": 0.0, "sound_speed": 1500.0}
    clean = traces(phantom, positions, transducer=transducer, face=face, **clock)
    clean = np.fft.irfft(np.fft.rfft(clean) * np.exp(1j * np.radians(phase_deg)))
    noise = np.random.default_rng(1).normal(0, clean.std() * 10 ** (-snr_db / 20), clean.shape)
    response = Band(3.5e6, 0.45) if narrow else None
    disc = Face(face) if face else None
    return phantom, Sinogram(clean + noise, positions, INTERVAL, 1500.0, 0.0, response, disc)


def closed_form(positions, sound_speed, balls=BALLS):
    """Flat Gaussian absorbers of peak 1, 1 mm thick, whose circular means are Bessel's I0."""
    path = np.arange(600) * INTERVAL * sound_speed
    signal = 0
    for x, y, width in balls:
        distance = np.linalg.norm(positions - (x, y, 0), axis=1)[:, None]
        argument = path * distance / width**2
        slope = (distance * i1e(argument) - path * i0e(argument)) / width**2
        signal = signal + slope * np.exp(-(((path - distance) / width) ** 2) / 2)
    return signal * 1e-3 / 2


def save(path, signal, positions, sound_speed=1500.0, **header):
    records = [
        Record(trace, float(np.degrees(np.arctan2(y, x))), (x, y, z), INTERVAL)
        for trace, (x, y, z) in zip(signal, positions, strict=True)
    ]
    write_scan(path, Scan(Header(len(records), sound_speed, "imported", **header), records))
    return path


def score(image, phantom, grid):
    truth = phantom.pixel_means(grid.x, grid.y)
    return psnr(best_gain(image, truth) * image, truth)


def faint_level(image, truth):
    """Shepp-Logan's faint inside as a share of its bright rim."""
    return np.median(image[(truth > 0.15) & (truth < 0.35)]) / np.median(image[truth > 0.9])


def peak_near(image, x_mm, y_mm, within_mm=1.5):
    """The brightest pixel's distance from the point, in mm, and its value."""
    distance = np.hypot(*np.meshgrid(image.x_mm - x_mm, image.y_mm - y_mm))
    brightest = np.argmax(np.where(distance < within_mm, image.values, -np.inf))
    return distance.flat[brightest], image.values.flat[brightest]


def high_passed(sinogram, corner=1e6, order=2):
    """After a receive chain that passes no low frequencies, and whose response is unknown."""
    sections = butter(order, corner, "highpass", fs=1 / sinogram.interval, output="sos")
    return replace(sinogram, traces=sosfilt(sections, sinogram.traces))


def line(views=48, length=0.02, y=-0.01):
    return np.column_stack(
        [np.linspace(-length, length, views) / 2, np.full(views, y), np.zeros(views)]
    )
