"""The acoustic forward model, matrix-free, with its exact adjoint."""

import copy
import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray
from scipy import fft
from scipy.ndimage import uniform_filter1d
from scipy.sparse.linalg import LinearOperator

from reconstruction.errors import ReconstructionError
from reconstruction.geometry import Grid, Volume
from reconstruction.numerics.threads import in_blocks
from reconstruction.operators import faces, harmonics, stacks
from reconstruction.operators.kernels import Floats
from reconstruction.operators.propagation import ByDistance, Period, Propagation, Spectra, to_time
from reconstruction.operators.rays import GUARD_PIXELS
from reconstruction.preprocessing import response
from reconstruction.preprocessing.conditioning import Window, apply_gate, arrivals

# The image is the initial pressure in a slice of this thickness, in metres.
THICKNESS = 1e-3
# Frequencies that the receive chain passes more weakly than this, past its band, are dropped.
_STOP_BAND = 2e-3
_BALANCE_FLOOR = 0.005
# A pulse that the gate cuts short leaks about this share of its peak into every frequency.
_LEAK = 0.15
# A face that passes less of the field's power than this has a beam narrower than the field.
_NARROW_BEAM, _POWER_STEPS = 0.5, 3
_FAINTEST = 0.1
_GATE_NS_PER_SAMPLE = 7
# The tail of a 2-D wave is faded out over this many of the band's shortest wavelengths.
_TAIL_WAVES = 12
# What a strip of a face costs for each pixel and view, about.
_STRIP_NS = 0.45


class AcousticOperator(LinearOperator):
    """Initial pressure ``x[iy, ix]`` to the weighted spectra of a `Window`.

    Sources lie in the image plane. With g(r) the integral of x along the circle of radius r round
    a detector, the pressure at s = c t is

        h/(4 pi) d/ds [g(s) / s]                              for spherical waves from a slice h,
        1/(2 pi) d/ds integral of g(r) / sqrt(s² - r²) dr     where the window's waves are "2d".

    A window's ``face`` averages this over its area. Its ``sample`` lengthens or shortens r along
    straight rays. One filter holds the derivative, the impulse response and ``exp(1j * phase)``;
    the window's gate and the ``weights`` of the frequencies follow. The output is ``[view,
    frequency, (real, imaginary)]``, flattened, and `data` has the same form.

    The band ends where a wavelength is two pixels, which is all the footprint a pixel is given. A
    square's on top of that would blur twice, since a pixel holds a mean already. Pixels outside
    ``support`` count as zero.

    In a `Volume`, ``x[iz, iy, ix]``, every slice radiates, and h is their spacing. `field` is then
    the volume and `grid` its plane. Its waves are spherical, at one speed, and its detectors are
    points unless `stacks.stack_circle` finds them on a stack of rings.
    """

    def __init__(
        self,
        window: Window,
        grid: Grid | Volume,
        phase: float = 0.0,
        support: NDArray[np.bool_] | None = None,
    ) -> None:
        self.window, self.field, self.phase = window, grid, phase
        self.grid = grid if isinstance(grid, Grid) else grid.plane
        self._centre = (*grid.centre, 0.0)[:3]
        count = frequency_count(window, grid.pixel)
        self._samples = fft.next_fast_len(2 * count + 32, True)
        period, self._lead, self._padded = self._period(count)
        self._waves, period = self._propagation(period, support)
        count = min(count, math.ceil(period.terms * self._samples / self._padded))
        self.frequencies = window.frequencies[:count]

        inner = period.wavenumbers * (window.sound_speed / math.tau)
        self._chain = self._derivative(inner, period.span) * self._waves.correction
        gated = self._padded > self._samples or window.gates_field(grid)
        self._gate = window.gate(self._samples) if gated else None
        step = math.tau / (window.duration * window.sound_speed)
        as_points = isinstance(grid, Volume) and isinstance(self._waves, ByDistance)
        heard = replace(window, face=None) if as_points else window
        self._face_gains = faces.field_gains(heard, self.grid, step, count)
        self.weights = np.ones(count, np.float32)
        super().__init__(np.float32, (2 * len(window.starts) * count, math.prod(grid.shape)))

    def adjusted(
        self, *, phase: float | None = None, weights: NDArray[np.floating] | None = None
    ) -> "AcousticOperator":
        """The same geometry with another phase, in radians, or other weights of the frequencies."""
        other = copy.copy(self)
        other.phase = self.phase if phase is None else phase
        if weights is not None:
            other.weights = weights[: len(self.frequencies)].astype(np.float32)
        return other

    @property
    def data(self) -> Floats:
        """The window's measurements, weighted as the model is."""
        return flat(self.window.spectra[:, : len(self.frequencies)] * self.weights)

    @property
    def nanoseconds(self) -> float:
        """Roughly what one product costs on one core."""
        return self._waves.nanoseconds + self._gate_ns

    @property
    def overlap(self) -> NDArray[np.float64]:
        """By frequency, about how many views hear the same thing.

        Neighbours do at wavelengths longer than the field's size times the angle between them.
        """
        offsets = self.window.positions - self._centre
        wavelengths = self.window.sound_speed / self.frequencies
        if isinstance(self.field, Grid):
            directions = np.sort(np.arctan2(offsets[:, 1], offsets[:, 0]) % np.pi)
            gaps = np.diff(directions, append=directions[0] + np.pi)
            per_radian = len(gaps) / np.minimum(gaps, 4 * np.pi / len(gaps)).sum()
            return 1 + per_radian * wavelengths / self.grid.width
        views = offsets / np.maximum(np.linalg.norm(offsets, axis=1, keepdims=True), 1e-12)
        # The spatial frequencies that two views hear, apart in units of the field's resolution.
        some, size = views[:: max(1, len(views) // 16), None], self.field.size
        apart = np.minimum(*(np.linalg.norm((some - s * views) * size, axis=2) for s in (1, -1)))
        return np.array([np.exp(-((apart * 2 / w) ** 2)).sum(axis=1).mean() for w in wavelengths])

    @property
    def row_balance(self) -> Floats:
        """Factors for the rows that bring the singular values close together."""
        gain = self._point_gain()
        if self.window.response and self.window.gates_field(self.field):
            gain = np.hypot(gain, _LEAK * gain.max())
        strength = gain * self.weights * np.sqrt(self.overlap * self._face_gains.mean)
        if self._face_gains.mean.min() < _NARROW_BEAM:
            strength *= self._strongest(_balancing(strength))
        return np.tile(np.repeat(_balancing(strength), 2), len(self.window.starts)).astype(
            np.float32
        )

    @property
    def faintest(self) -> float:
        """How loud the edges that the faces hear worst are beside typical ones: 1 for points.

        Far from the axis a wide face is nearly deaf to edges that run radially. A prior that is to
        keep them needs its weight, and its steps, multiplied by this.
        """
        gains, power = self._face_gains, (self._point_gain() * self.weights) ** 2
        ratio = math.sqrt(np.sum(power * gains.worst) / (np.sum(power * gains.mean) or 1))
        return min(max(ratio, _FAINTEST), 1.0)

    def column_norm(self, factors: NDArray[np.floating] | float = 1.0) -> float:
        """The length of a typical pixel's column, with ``factors`` on the frequencies."""
        gains = self._point_gain() * self.weights * np.abs(factors)
        return float(np.sqrt(np.sum(gains**2 * self._face_gains.mean)))

    def as_spectra(self, flat: NDArray[np.floating]) -> Spectra:
        """An output, or `data`, as complex ``[view, frequency]``."""
        values = np.ascontiguousarray(flat, np.float32).reshape(len(self.window.starts), -1)
        return values.view(np.complex64)

    def back_project(self, spectra: Spectra, power: float = 0.0) -> Floats:
        """``[iy, ix]``: ``sum_v d**power q_v(d)`` at each pixel's path d.

        q sums the series ``spectra[view, frequency]``, at `frequencies`. It is sent back from the
        whole face, which undoes the face's delays, and the face's loss is made up for.
        """
        if self._padded > self._samples:
            spectra = self._lengthened(to_time(spectra, self._samples))
        return self._waves.back_project(spectra, power)

    def _matvec(self, x: NDArray[np.floating]) -> Floats:
        spectra = self._waves.forward(x)
        spectra *= self._turned()
        if self._gate is None:
            return flat(spectra * self.weights)
        gate, count = self._gate, len(self.frequencies)
        gated = np.empty((len(spectra), count), np.complex64)

        def work(views: slice) -> None:
            traces = to_time(spectra[views], self._padded)[:, self._lead :][:, : self._samples]
            whole = fft.rfft(apply_gate(traces, gate[views]), norm="forward")
            gated[views] = whole[:, 1 : count + 1] * self.weights

        self._in_blocks(work)
        return flat(gated)

    def _rmatvec(self, y: NDArray[np.floating]) -> Floats:
        spectra, chain = self.as_spectra(y) * self.weights, self._turned().conj()
        if self._gate is None:
            return self._waves.adjoint(spectra * chain).ravel()
        gate, gated = self._gate, np.empty((len(spectra), len(chain)), np.complex64)
        chain *= np.float32(self._padded / self._samples)

        def work(views: slice) -> None:
            traces = apply_gate(to_time(spectra[views], self._samples), gate[views])
            gated[views] = self._lengthened(traces) * chain

        self._in_blocks(work)
        return self._waves.adjoint(gated).ravel()

    def _period(self, count: int) -> tuple[Period, int, int]:
        """A period that holds the window and every wave, so that none wraps round into it.

        Also the samples of the gate by which it starts sooner, and its length in them.
        """
        window, speed = self.window, self.window.sound_speed
        interval = window.duration / self._samples
        by_rays = window.sample or isinstance(self.field, Volume)
        slack = (GUARD_PIXELS + 1 if by_rays else 1) * self.grid.pixel / speed
        earliest, latest = arrivals(window, self.field)
        before, after = (min(time, window.duration) for time in response.reach(window.response))
        early = float((window.starts - earliest).max()) + slack
        late = float((latest - window.starts).max()) + slack - window.duration
        lead, padded, tail = 0, self._samples, (0.0, 0.0)
        if early > 0 or late > 0 or window.waves == "2d":
            lead = math.ceil(max(early, 0) / interval)
            end = lead * interval + window.duration + max(late, 0) + before
            fade = _TAIL_WAVES * window.duration / count if window.waves == "2d" else 0
            padded = fft.next_fast_len(math.ceil((end + fade + after) / interval), True)
            tail = end * speed, (padded * interval - after) * speed
        first = (window.starts - lead * interval) * speed
        period = Period(first, padded * interval * speed, count * padded // self._samples, tail)
        return period, lead, padded

    def _propagation(
        self, period: Period, support: NDArray[np.bool_] | None
    ) -> tuple[Propagation, Period]:
        """The cheapest that fits the window. The harmonics' table may end the band sooner."""
        window, grid, top = self.window, self.grid, float(period.wavenumbers[-1])
        strips = faces.strips(window, grid, top)
        if isinstance(field := self.field, Volume):
            if strips[0] is faces.WHOLE or not (circle := stacks.stack_circle(window, field)):
                return ByDistance(window, field, period, [faces.WHOLE], support), period
            layout = harmonics.layout_for(circle, grid, period)
            period = period._replace(
                terms=layout.affordable(stacks.table_count(window, field)).terms
            )
            return stacks.BySlice(window, field, period, circle, support), period
        lifts = np.unique(np.abs(window.positions[:, 2]).round(6)).tolist()
        plain = window.waves != "2d" and not window.sample and len(lifts) == 1
        if strips[0] is not faces.WHOLE and plain and (circle := harmonics.circle_of(window, top)):
            layout, pixels = harmonics.layout_for(circle, grid, period), grid.nx * grid.ny
            sides, views = sum(len(strip.offsets) for strip in strips), len(period.first)
            # A few views by strips would be quicker, but the table serves all subsets of a scan.
            if layout.nanoseconds(pixels, views) < _STRIP_NS * pixels * max(views, 64) * sides:
                period = period._replace(terms=layout.affordable().terms)
                return harmonics.ByHarmonic(window, grid, period, circle, support, lifts[0]), period
        return ByDistance(window, grid, period, strips, support), period

    def _derivative(self, frequencies: NDArray[np.float64], span: float) -> NDArray[np.complex128]:
        """From a `Propagation`'s output to the coefficients of a series over ``span`` metres."""
        thickness = self.field.spacing if isinstance(self.field, Volume) else THICKNESS
        size = self.grid.pixel**2 * (1 if self.window.waves == "2d" else thickness / 2) / span
        gain = response.transfer(self.window.response, frequencies)
        return 1j * size * frequencies / self.window.sound_speed * gain

    def _point_gain(self) -> NDArray[np.float64]:
        """By frequency, the length over all views of what point detectors hear of one pixel."""
        window = self.window
        distances = np.linalg.norm(window.positions - self._centre, axis=1)
        distances = np.maximum(distances, window.near_field)
        power = np.sum(distances**-2.0)
        if window.waves == "2d":
            power = np.sum(1 / distances) * window.sound_speed / (4 * self.frequencies)
        span = window.duration * window.sound_speed
        return np.abs(self._derivative(self.frequencies, span)) * np.sqrt(power)

    def _strongest(self, balance: NDArray[np.float64]) -> NDArray[np.float64]:
        """By frequency, the largest singular value under ``balance``, from a few power iterations.

        How narrow beams overlap follows no simple rule.
        """
        model = self.adjusted(weights=self.weights * balance / self.column_norm(balance))
        heard = self.as_spectra(np.random.default_rng(0).normal(size=self.shape[0]))
        size = np.ones(len(balance))
        for _ in range(_POWER_STEPS):
            heard = self.as_spectra(model @ model.rmatvec(flat(heard / size)))
            power = np.mean(np.abs(heard) ** 2, axis=0, dtype=float)
            size = np.sqrt(np.maximum(uniform_filter1d(power, 9), 1e-4 * power.max()) + 1e-30)
        return np.sqrt(size)

    def _turned(self) -> Spectra:
        return (self._chain * np.exp(1j * self.phase)).astype(np.complex64)

    def _lengthened(self, traces: NDArray[np.floating]) -> Spectra:
        """The series, over the longer period, of traces that are zero outside the window."""
        padded = np.zeros((len(traces), self._padded), np.float32)
        padded[:, self._lead :][:, : self._samples] = traces
        return fft.rfft(padded, norm="forward")[:, 1 : len(self._chain) + 1]

    @property
    def _gate_ns(self) -> float:
        return 0 if self._gate is None else _GATE_NS_PER_SAMPLE * self._gate.size

    def _in_blocks(self, work: Callable[[slice], None]) -> None:
        in_blocks(work, len(self.window.starts), self._gate_ns)


def _balancing(strength: NDArray[np.float64]) -> NDArray[np.float64]:
    return 1 / np.hypot(strength / strength.max(), _BALANCE_FLOOR)


def flat(spectra: Spectra) -> Floats:
    return np.ascontiguousarray(spectra, np.complex64).view(np.float32).ravel()


def frequency_count(window: Window, pixel: float) -> int:
    """How many of the window's frequencies both the pixels and the receive chain pass."""
    frequencies = window.frequencies
    frequencies = frequencies[frequencies <= window.sound_speed / (2 * pixel)]
    gain = np.abs(response.transfer(window.response, frequencies))
    if not gain.any():
        raise ReconstructionError(
            "The impulse response passes none of the frequencies that the image can show. "
            "Check the unit of its time axis."
        )
    return int(np.flatnonzero(gain >= _STOP_BAND * gain.max())[-1]) + 1
