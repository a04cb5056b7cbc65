"""Sharing pieces of work among the cores, with threads that outlive a call.

A ``ThreadPoolExecutor`` would add as much time to a call as five thousand options take.
"""

import collections
import contextlib
import functools
import os
import queue
import threading
from collections.abc import Callable, Iterable, Iterator

import jax

_MOST_THREADS = 16  # more would queue for the interpreter lock


@functools.cache
def count_cores() -> int:
    """How many cores the process may use, and is worth using."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return min(cores or 1, _MOST_THREADS)


@functools.cache
def _inbox(_helper: int) -> queue.SimpleQueue[Callable[[], None]]:
    """Start a thread that runs whatever is put in this queue."""
    inbox = queue.SimpleQueue[Callable[[], None]]()

    def serve() -> None:
        while True:
            inbox.get()()

    threading.Thread(target=serve, name="impliedvol", daemon=True).start()
    return inbox


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_inbox.cache_clear)  # a child inherits no threads


class _Task:
    """A job that a helper thread starts as soon as it can."""

    def __init__(self, job: Callable[[], None], helper: int) -> None:
        self._job, self._x64, self._taken = job, jax.enable_x64.value, threading.Lock()
        self._error: BaseException | None = None
        _inbox(helper).put(self._assist)

    def _assist(self) -> None:
        if not self._taken.acquire(blocking=False):
            return
        try:
            if jax.enable_x64.value == self._x64:
                self._job()
            else:
                with jax.enable_x64(self._x64):  # a setting that threads do not share
                    self._job()
        except BaseException as error:
            self._error = error
        self._taken.release()

    def finish(self) -> None:
        """Wait for the job, or cancel it if the helper has been too busy to start."""
        self._taken.acquire()
        if self._error:
            raise self._error


def share(work: Callable[[Iterator[int]], None], items: Iterable[int], threads: int) -> None:
    """Run ``work`` on this thread and others, with all drawing their items from one queue."""
    waiting = collections.deque(items)

    def draw() -> Iterator[int]:
        with contextlib.suppress(IndexError):
            while True:
                yield waiting.popleft()

    helpers = range(min(threads, len(waiting), _MOST_THREADS) - 1)
    tasks = [_Task(lambda: work(draw()), helper) for helper in helpers]
    try:
        work(draw())
    finally:
        waiting.clear()  # so that an interrupt stops the other threads too
    for task in tasks:
        task.finish()
