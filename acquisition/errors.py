"""What can go wrong with a configuration, a scan or a data file."""


class AcquisitionError(Exception):
    """A scan cannot start or go on. Names cause and remedy."""


class ConfigError(AcquisitionError):
    """A configuration is unreadable or holds a bad key or value."""


class DataError(AcquisitionError):
    """A data file is unreadable, ambiguous, damaged or past a size limit."""
