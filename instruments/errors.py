"""What can go wrong with an instrument."""


class InstrumentError(Exception):
    """An instrument or its link failed, or a request was refused. Names cause and remedy."""
