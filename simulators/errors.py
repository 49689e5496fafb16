"""What can go wrong when setting up the simulated bench."""


class SimulatorError(Exception):
    """The simulated bench cannot be built as asked. Names cause and remedy."""
