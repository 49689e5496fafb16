"""Arrays in, image out: conditioning, operators, solvers, calibration and metrics."""
