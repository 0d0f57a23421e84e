"""Spreading independent work over the cores. Threads are enough, since kernels run without Python's lock."""

import os
import threading
from collections.abc import Callable, Iterable, Iterator
from contextlib import AbstractContextManager, contextmanager
from contextvars import ContextVar, copy_context
from typing import Generic, TypeVar

from eh_noma_gym import Scenario
from eh_noma_gym.support.errors import check_whole_number

T = TypeVar("T")
R = TypeVar("R")


class _Cores:
    """Shared by nested calls of `spread`, so that no more than `count` threads ever work."""

    def __init__(self, count: int) -> None:
        self.count, self.spare, self.abandoned = count, threading.Semaphore(count - 1), False


class _AbandonedError(Exception):
    """Another thread has failed or was interrupted."""


_cores: ContextVar[_Cores | None] = ContextVar("cores", default=None)


@contextmanager
def using_cores(count: int | None) -> Iterator[None]:
    """Limit the work within the block to `count` cores. None keeps an outer limit, or else takes all."""
    if count is None and _cores.get() is not None:
        yield
        return
    if count is not None:
        check_whole_number("cores", count, 1)
    token = _cores.set(_Cores(int(count or _usable_cores())))
    try:
        yield
    finally:
        _cores.reset(token)


def cores_for(scenario: Scenario, count: int | None) -> AbstractContextManager[None]:
    """`using_cores`; but a user's own channel or harvest may not be safe in threads, so by default one."""
    is_users_own = any(model.kind == "custom" for model in scenario.processes.values())
    return using_cores(1 if count is None and is_users_own and _cores.get() is None else count)


def core_count() -> int:
    cores = _cores.get()
    return _usable_cores() if cores is None else cores.count


def _usable_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def stop_if_abandoned() -> None:
    """Long work calls this now and then, so that Ctrl-C ends all threads."""
    if (cores := _cores.get()) is not None and cores.abandoned:
        raise _AbandonedError


def spread(function: Callable[[T], R], items: Iterable[T]) -> list[R]:
    """`[function(item) for item in items]`, on this thread and on any core that is or becomes free."""
    with using_cores(None):
        cores = _cores.get()
        assert cores is not None
        return _Spread(cores, function, list(items)).run()


class _Spread(Generic[T, R]):
    def __init__(self, cores: _Cores, function: Callable[[T], R], items: list[T]) -> None:
        self._cores, self._function, self._count = cores, function, len(items)
        self._waiting = list(enumerate(items))[::-1]
        self._results: dict[int, R] = {}
        self._errors: dict[int, BaseException] = {}
        self._helpers: list[threading.Thread] = []

    def run(self) -> list[R]:
        self._work(recruits=True)
        if self._helpers:
            self._cores.spare.release()  # while this thread only waits
            try:
                for helper in self._helpers:
                    helper.join()
            except KeyboardInterrupt:
                self._cores.abandoned = True
                raise
            finally:
                self._cores.spare.acquire()
        if self._errors:
            # As without threads, the first item's error is the one that is seen; but Ctrl-C comes first.
            errors = [error for _, error in sorted(self._errors.items())]
            raise next((error for error in errors if not isinstance(error, Exception)), errors[0])
        return [self._results[index] for index in range(self._count)]

    def _work(self, recruits: bool) -> None:
        while not self._errors:
            try:
                index, item = self._waiting.pop()
            except IndexError:
                return
            for _ in range(len(self._waiting) if recruits else 0):
                if not self._cores.spare.acquire(blocking=False):
                    break
                self._helpers.append(threading.Thread(target=copy_context().run, args=(self._help,)))
                self._helpers[-1].start()
            try:
                stop_if_abandoned()
                self._results[index] = self._function(item)
            except BaseException as error:
                self._errors[index] = error
                self._cores.abandoned |= not isinstance(error, Exception)

    def _help(self) -> None:
        try:
            self._work(recruits=False)
        finally:
            self._cores.spare.release()
