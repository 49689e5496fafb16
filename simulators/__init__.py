"""Wire-level simulated instruments that share one simulated bench."""
