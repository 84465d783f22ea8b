"""Running one kernel on several cores.

These are plain Python threads, started afresh in a forked child. An OpenMP pool would kill that child.
"""

import os
import queue
import threading
from collections.abc import Callable

_Job = tuple[Callable[[], None], threading.Lock]


class _Crew:
    def __init__(self) -> None:
        self.jobs: queue.SimpleQueue[_Job] = queue.SimpleQueue()
        self.size = 0

    def grow(self, size: int) -> None:
        while self.size < size:
            self.size += 1
            threading.Thread(target=self._serve, name="qrbp-kernel", daemon=True).start()

    def _serve(self) -> None:
        while True:
            work, running = self.jobs.get()
            if running.acquire(blocking=False):
                work()
                running.release()
            del work  # an idle thread must not keep a closed batch's memory alive


_crews: dict[int, _Crew] = {}


def available_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def run_together(work: Callable[[], None], threads: int) -> None:
    """Call `work` here and on up to `threads - 1` other threads. Any one call must be able to finish it."""
    crew = _crews.get(os.getpid()) or _crews.setdefault(os.getpid(), _Crew())
    crew.grow(threads - 1)
    locks = [threading.Lock() for _ in range(threads - 1)]
    try:
        for lock in locks:
            crew.jobs.put((work, lock))
        work()
    finally:
        # Taking a lock waits for a helper that is running, and dismisses one that has not begun.
        for lock in locks:
            lock.acquire()
