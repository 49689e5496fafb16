"""A bounded number of further tries after a late, missing or garbled reply."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeVar

from instruments.errors import ReplyError

T = TypeVar("T")


@dataclass(frozen=True)
class Retrying:
    """Runs an action that is safe to repeat. A link resynchronises before it asks again."""

    retries: int
    warn: Callable[[str], None]

    def __call__(self, action: Callable[[], T]) -> T:
        for _ in range(self.retries):
            try:
                return action()
            except ReplyError as error:
                self.warn(f"Trying again after this fault: {error}")
        return action()
