"""Tasks on an executor or a Dask cluster, with the data that they share sent once to each worker."""

import concurrent.futures
import contextlib
import os
import uuid
from collections import OrderedDict
from collections.abc import Callable, Iterable
from multiprocessing.reduction import ForkingPickler
from typing import Any

from .errors import Carrier

_KEPT = 4  # parcels that a worker remembers
_parcels: "OrderedDict[str, Parcel]" = OrderedDict()
_own_parcels: dict[str, "Parcel"] = {}  # of this process's open calls, for executors that run on its threads


class Parcel:
    """Opaque, so that Dask does not search it for futures."""

    def __init__(self, contents: Any) -> None:
        self.contents = contents
        self.process = os.getpid()  # a forked worker inherits the parcel
        self.abandoned = False  # only tasks on this process's own threads can see it change

    def __reduce__(self) -> tuple[Any, ...]:
        return Parcel, (self.contents,)


class _Missing:
    """A worker's reply when it has not been sent the shared parcel yet."""


def _identity(parcel: Parcel) -> Parcel:
    return parcel


def _run_task(function: Callable[..., Any], token: str, shared: Parcel | None, own: Parcel) -> Any:
    if shared is None:
        shared = _own_parcels.get(token) or _parcels.get(token)
        if shared is None:
            return _Missing()
    elif token:
        shared = _parcels.setdefault(token, shared)
        while len(_parcels) > _KEPT:
            _parcels.popitem(last=False)
    try:
        return function(shared, own.contents)
    except Exception as error:
        if not token or (token in _own_parcels and _own_parcels[token].process == os.getpid()):
            raise  # Dask has its own way with exceptions, and a thread needs none
        raise Carrier(error) from error


def shares_memory(executor: Any) -> bool:
    """Whether several of the executor's tasks may run at once in one process."""
    if isinstance(executor, concurrent.futures.ThreadPoolExecutor):
        return executor._max_workers > 1
    return not isinstance(executor, concurrent.futures.ProcessPoolExecutor)


def _require_pickling(shared: Any) -> None:
    """If a process pool finds this out by itself, in its feeder thread, it can hang when it is shut down."""
    with open(os.devnull, "wb") as nowhere:
        try:
            ForkingPickler(nowhere).dump(shared)
        except Exception as error:
            raise TypeError(
                "executor is a process pool, so args must pickle, and the objective and constraints must be defined at "
                f"the top of a module ({error}). Dask takes lambdas and closures too."
            ) from None


class Task:
    def __init__(self, function: Callable[..., Any], own: Any) -> None:
        self.function, self.own = function, Parcel(own)
        self.future: Any = None


class Remote:
    """A task is `function(shared_parcel, own)`. Retrying the work of a lost worker is left to the executor."""

    def __init__(self, executor: Any, shared: Any) -> None:
        if type(executor) is concurrent.futures.ProcessPoolExecutor:
            _require_pickling(shared)
        self._executor, self._parcel, self._token = executor, Parcel(shared), uuid.uuid4().hex
        self._is_dask = hasattr(executor, "scheduler_info")
        self._open: set[Task] = set()
        if self._is_dask:
            # As a task and not by `scatter`, so that the scheduler can restore it when its worker dies.
            self._parcel_future = executor.submit(_identity, self._parcel, pure=False)
        else:
            _own_parcels[self._token] = self._parcel

    def slots(self) -> int:
        """How many tasks can run at once."""
        if self._is_dask:
            return max(1, sum(self._executor.nthreads().values()))
        return getattr(self._executor, "_max_workers", None) or os.cpu_count() or 1

    def submit(self, function: Callable[..., Any], own: Any) -> Task:
        task = Task(function, own)
        if self._is_dask:
            task.future = self._executor.submit(_run_task, function, "", self._parcel_future, task.own, pure=False)
        else:
            task.future = self._executor.submit(_run_task, function, self._token, None, task.own)
        self._open.add(task)
        return task

    def wait(self, tasks: Iterable[Task], seconds: float) -> list[Task]:
        """Those of the tasks that have finished, once one has or the time is up."""
        futures = {task.future: task for task in tasks}
        if self._is_dask:
            from distributed import wait

            with contextlib.suppress(TimeoutError):
                wait(list(futures), seconds, "FIRST_COMPLETED")
            return [task for future, task in futures.items() if future.done()]
        concurrent.futures.wait(futures, seconds, "FIRST_COMPLETED")
        for task in self._open:
            future = task.future
            if (
                future.done()
                and not future.cancelled()
                and not future.exception()
                and isinstance(future.result(), _Missing)
            ):
                task.future = self._executor.submit(_run_task, task.function, self._token, self._parcel, task.own)
        return [task for future, task in futures.items() if task.future is future and self._is_answered(future)]

    @staticmethod
    def _is_answered(future: Any) -> bool:
        return future.done() and (future.cancelled() or future.exception() or not isinstance(future.result(), _Missing))

    def result(self, task: Task) -> Any:
        self._open.discard(task)
        try:
            return task.future.result()
        except Carrier as carrier:  # from an executor that pickles tasks but not their exceptions
            raise carrier.error from None

    def close(self) -> None:
        self._parcel.abandoned = True
        _own_parcels.pop(self._token, None)
        for task in self._open:
            task.future.cancel()
        self._open.clear()
        self._parcel_future = None
