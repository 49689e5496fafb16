"""Iterative solvers of ``A x = b``. They see a linear operator and know nothing of acoustics."""
