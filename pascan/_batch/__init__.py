"""Reconstructing many files with many settings. Workers compute; only the caller writes."""
