"""The body of a local worker process."""

import signal
from contextlib import suppress
from typing import Any


def serve(pipe: Any, sharing: int) -> None:
    # Ctrl-C is for the parent, which stops us. Said before the slow imports, which it could hit.
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    from pascan._batch.work import perform

    with suppress(EOFError, OSError):
        while True:
            pipe.send(perform(pipe.recv(), sharing))
