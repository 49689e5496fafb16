"""Drivers: one small protocol per role, the instruments' vocabularies, and transports."""
