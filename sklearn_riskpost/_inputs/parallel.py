"""Work on threads, with the same results as without."""

import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from functools import cached_property
from itertools import islice
from numbers import Integral
from typing import Any, TypeVar

from joblib import Parallel, delayed
from sklearn import config_context, get_config
from threadpoolctl import ThreadpoolController

Result = TypeVar("Result")


def check_n_jobs(n_jobs: Any) -> int | None:
    if n_jobs is None or (isinstance(n_jobs, Integral) and n_jobs):
        return None if n_jobs is None else int(n_jobs)
    raise ValueError(f"n_jobs must be None or an integer other than 0, got {n_jobs!r}.")


class _OneBlasThread:
    """Keeps BLAS's threads from fighting ours, until the last of its users is done."""

    def __init__(self) -> None:
        self._lock, self._n_users = threading.Lock(), 0

    @cached_property
    def _controller(self) -> Any:  # finding the libraries is slow
        return ThreadpoolController()

    def __enter__(self) -> None:
        with self._lock:
            if not self._n_users:
                self._limit = self._controller.limit(limits=1, user_api="blas")
            self._n_users += 1

    def __exit__(self, *_: object) -> None:
        with self._lock:
            self._n_users -= 1
            if not self._n_users:
                self._limit.restore_original_limits()


_ONE_BLAS_THREAD = _OneBlasThread()


def run_batches(
    function: Callable[..., Result], tasks: Iterable[tuple[Any, ...]], n_jobs: int | None
) -> list[Result]:
    """Call the function on each tuple of arguments, of which few are held at a time."""
    if n_jobs is None or check_n_jobs(n_jobs) == 1:
        return [function(*arguments) for arguments in tasks]
    rest = iter(tasks)
    waiting = deque(islice(rest, 3))
    if len(waiting) < 3:
        return run_training(function, waiting, n_jobs if len(waiting) > 1 else None)

    def all_but_the_last() -> Iterator[tuple[Any, ...]]:
        while len(waiting) > 1:
            yield waiting.popleft()
            waiting.extend(islice(rest, 1))

    with _ONE_BLAS_THREAD:
        results = _on_threads(function, all_but_the_last(), n_jobs)
    # BLAS treats the odd rows of each thread's share in its own way, so the last batch,
    # whose size is not round, has the same bits only on the same threads.
    return [*results, function(*waiting[0])]


def run_training(
    function: Callable[..., Result], tasks: Iterable[tuple[Any, ...]], n_jobs: int | None
) -> list[Result]:
    """Likewise, but leave BLAS alone: its threads decide the order of sums over rows."""
    if n_jobs is None or n_jobs == 1:
        return [function(*arguments) for arguments in tasks]
    return _on_threads(function, tasks, n_jobs)


def _on_threads(
    function: Callable[..., Result], tasks: Iterable[Any], n_jobs: int
) -> list[Result]:
    config = get_config()

    # Not scikit-learn's own wrapper, which also resets the warning filters of all
    # threads.
    def run(arguments: tuple[Any, ...]) -> Result:
        with config_context(**config):
            return function(*arguments)

    return Parallel(n_jobs, require="sharedmem")(map(delayed(run), tasks))


def training_jobs(models: Iterable[Any], n_jobs: int | None) -> int | None:
    """Train one at a time if any model uses libsvm or liblinear, whose seed is global."""
    for model in models:
        inside = model.get_params() if hasattr(model, "get_params") else {}
        for each in (model, *inside.values()):
            if type(each).__module__.startswith("sklearn.svm") or (
                isinstance(each, str) and each == "liblinear"
            ):
                return None
    return n_jobs
