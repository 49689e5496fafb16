"""What can go wrong when making an image."""


class ReconstructionError(Exception):
    """The data or the settings cannot give an image. Names cause and remedy."""
