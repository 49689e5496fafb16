"""What can go wrong with an instrument. Only `ReplyError` is worth retrying."""


class InstrumentError(Exception):
    """An instrument or its link failed, or a request was refused. Names cause and remedy."""


class SettingError(InstrumentError, ValueError):
    """A value was refused, by the driver before sending or by the instrument."""


class ReplyError(InstrumentError):
    """A reply was late, missing or garbled. The call may be repeated: the link resynchronises."""


class LinkError(InstrumentError):
    """The port cannot be opened, or was lost and has been released."""


class NoTriggerError(InstrumentError):
    """The digitiser was armed, but no trigger came."""


class InterlockError(InstrumentError):
    """The laser reports a fault or an open interlock."""


class LaserNotDarkError(InstrumentError):
    """The laser could not be switched off, and may still be firing."""


class PositionError(InstrumentError):
    """The stage stalled, met a limit or was interrupted, and is not where it was sent."""


class WaitCancelledError(InstrumentError):
    """The caller's ``cancel`` ended a wait."""
