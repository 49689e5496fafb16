"""The one exception that public functions raise."""

import functools
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import ParamSpec, TypeVar

from acquisition.errors import AcquisitionError
from instruments.errors import InstrumentError
from reconstruction.errors import ReconstructionError
from simulators.errors import SimulatorError

P = ParamSpec("P")
T = TypeVar("T")


class PascanError(Exception):
    """A user's mistake or an instrument's fault. The message names cause and remedy."""


@contextmanager
def as_pascan_errors() -> Iterator[None]:
    """Re-raise the internal packages' errors, and the file system's, as `PascanError`."""
    try:
        yield
    except (AcquisitionError, InstrumentError, ReconstructionError, SimulatorError) as error:
        raise PascanError("\n".join([str(error), *getattr(error, "__notes__", [])])) from error
    except OSError as error:
        where = f"{error.filename}: " if error.filename else ""
        message = (
            f"{where}{error.strerror or error}. Check the path, its permissions and the free space."
        )
        raise PascanError("\n".join([message, *getattr(error, "__notes__", [])])) from error


def public(function: Callable[P, T]) -> Callable[P, T]:
    """Mark a function of `import pascan`: its expected failures all arrive as `PascanError`."""

    @functools.wraps(function)
    def translated(*args: P.args, **kwargs: P.kwargs) -> T:
        with as_pascan_errors():
            return function(*args, **kwargs)

    return translated
