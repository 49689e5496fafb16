"""The two standard head phantoms, in the square from -1 to 1, with peak value 1."""

import numpy as np

from simulators.outlines import Phantom, clipped, ellipse, filled, summed

# Centre, semi-axes, tilt in degrees, and the value added inside.
_Ellipse = tuple[complex, float, float, float, float]
# Straight cuts: distance from the ellipse's centre, and direction in degrees.
_Cuts = tuple[tuple[float, float], ...]

# Shepp and Logan (1974), with Toft's higher contrast.
_SHEPP_LOGAN: tuple[_Ellipse, ...] = (
    (0j, 0.69, 0.92, 0, 1.0),
    (-0.0184j, 0.6624, 0.874, 0, -0.8),
    (0.22, 0.11, 0.31, -18, -0.2),
    (-0.22, 0.16, 0.41, 18, -0.2),
    (0.35j, 0.21, 0.25, 0, 0.1),
    (0.1j, 0.046, 0.046, 0, 0.1),
    (-0.1j, 0.046, 0.046, 0, 0.1),
    (-0.08 - 0.605j, 0.046, 0.023, 0, 0.1),
    (-0.606j, 0.023, 0.023, 0, 0.1),
    (0.06 - 0.605j, 0.023, 0.046, 0, 0.1),
)

# The FORBILD head in cm and g/cm³, after Yu, Noo, Dennerlein, Wunderlich, Lauritsch and
# Hornegger, Phys. Med. Biol. 57, N237 (2012): with the right ear, without the resolution pattern.
_FORBILD_HALF_WIDTH = 12.8
_BONE = 1.8
_FORBILD: tuple[tuple[_Ellipse, _Cuts], ...] = (
    ((0j, 9.6, 12, 0, _BONE), ()),
    ((0j, 9.0, 11.4, 0, -0.75), ((8.8874, 0),)),
    ((-4.7 + 4.3j, 1.79989, 1.79989, 0, 0.01), ()),
    ((4.7 + 4.3j, 1.79989, 1.79989, 0, 0.01), ()),
    ((-1.08 - 9j, 0.4, 0.4, 0, 0.0025), ()),
    ((1.08 - 9j, 0.4, 0.4, 0, -0.0025), ()),
    ((8.4j, 1.8, 3.0, 0, -1.05), ()),
    ((1.9 + 5.4j, 0.41633, 1.17425, -31.07698, 0.75), ()),
    ((-1.9 + 5.4j, 0.41633, 1.17425, 31.07698, 0.75), ()),
    ((-4.3 + 6.8j, 1.8, 0.24, -30, 0.75), ()),
    ((4.3 + 6.8j, 1.8, 0.24, 30, 0.75), ()),
    ((-3.6j, 1.8, 3.6, 0, -0.005), ()),
    ((6.39395 - 6.39395j, 1.2, 0.42, 58.1, 0.005), ()),
    ((3.6j, 2, 2, 0, 0.75), ((1.2, 0), (1.2, 180), (0.27884, 90), (0.27884, 270))),
    ((9.6j, 1.8, 3.0, 0, _BONE), ((0.60687, 90), (0.60687, 270), (0.2, 0), (0.2, 180))),
    ((0j, 9.0, 11.4, 0, 0.75), ((-2.605, 15), (-2.605, 165), (-10.71177, 90))),
    ((-14.294531j, 0.443194, 3.892761, 0, 0.75), ((-3.582761, 270),)),
    ((9.1, 4.2, 1.8, 0, 0.75), ((-0.2126, 0),)),
)
# The ear's air cells lie on a hexagonal lattice. By row from the middle: how many there are.
_CELLS_IN_ROW = (9, 8, 8, 6)
_CELL_PITCH = 0.4


def shepp_logan() -> Phantom:
    return summed(filled(ellipse(*row[:4]), row[4]) for row in _SHEPP_LOGAN)


def forbild() -> Phantom:
    parts = []
    for (centre, a, b, tilt_deg, density), cuts in _FORBILD:
        outline = ellipse(centre, a, b, tilt_deg)
        for cut in cuts:
            outline = clipped(outline, centre, *cut)
        parts.append(filled(outline, density / _BONE))
    for row in range(-3, 4):
        first = 8.8 + _CELL_PITCH / 2 * (1j * row * np.sqrt(3) - row % 2)
        for cell in range(_CELLS_IN_ROW[abs(row)]):
            parts.append(filled(ellipse(first - cell * _CELL_PITCH, 0.15, 0.15, sides=60), -1))
    return summed(parts).placed(1 / _FORBILD_HALF_WIDTH)
