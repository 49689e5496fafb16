"""Laser safety: exposure limits, the beam, the guard process, signals and the bench lock."""
