"""Running tasks on this computer.

Each process has a pipe of its own. Unlike with a standard pool, one that dies, as when memory runs
out, then fails its own task and no other.
"""

import multiprocessing
from collections import deque
from collections.abc import Generator, Sequence
from contextlib import suppress
from multiprocessing.connection import wait
from typing import Any

from pascan._batch.serving import serve
from pascan._batch.work import Outcome, Task, perform

_DIED = "The worker process died. If memory ran out, use fewer --workers or fewer pixels."


def run_locally(tasks: Sequence[Task], workers: int) -> Generator[tuple[int, Outcome], None, None]:
    """Each task's index and outcome, as they finish."""
    if workers == 1:
        yield from enumerate(perform(task, sharing=1) for task in tasks)
        return
    workers = min(workers, len(tasks))
    waiting = deque(range(len(tasks)))
    busy: dict[Any, _Worker] = {}
    idle: list[_Worker] = []
    try:
        while waiting or busy:
            while waiting and len(busy) < workers:
                worker = idle.pop() if idle else _Worker(sharing=workers)
                busy[worker.pipe] = worker
                worker.begin(waiting[0], tasks[waiting.popleft()])
            for pipe in wait(list(busy), timeout=1):
                worker = busy.pop(pipe)
                if outcome := worker.outcome():
                    idle.append(worker)
                yield worker.index, outcome or Outcome(None, _DIED)
    finally:
        for worker in [*idle, *busy.values()]:
            worker.stop()


class _Worker:
    def __init__(self, sharing: int) -> None:
        context = multiprocessing.get_context("spawn")
        self.pipe, theirs = context.Pipe()
        self.index = -1
        self._process = context.Process(target=serve, args=(theirs, sharing), daemon=True)
        self._process.start()
        theirs.close()

    def begin(self, index: int, task: Task) -> None:
        self.index = index
        with suppress(OSError):  # A dead process shows when its outcome is read.
            self.pipe.send(task)

    def outcome(self) -> Outcome | None:
        try:
            return self.pipe.recv()
        except (EOFError, OSError):
            self.stop()
            return None

    def stop(self) -> None:
        self._process.kill()
        self._process.join()
        self.pipe.close()
