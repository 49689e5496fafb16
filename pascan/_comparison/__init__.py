"""Comparing methods on one scan: the truth, the scores and the figure."""
