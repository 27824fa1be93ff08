"""Work on threads, with the same results as without."""

import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Mapping
from functools import cached_property
from itertools import islice
from numbers import Integral
from typing import TypeVar

import numpy as np
from joblib import Parallel, delayed
from sklearn import config_context, get_config
from threadpoolctl import ThreadpoolController

from .._core.typing import Model

Result = TypeVar("Result")
Task = tuple[object, ...]  # The arguments of one call.

# Each of these classes trains a support vector machine if its parameter is None.
_SVM_BY_DEFAULT = {"CalibratedClassifierCV": "estimator", "SVMSMOTE": "svm_estimator"}


def check_n_jobs(n_jobs: object) -> int | None:
    if n_jobs is None or (isinstance(n_jobs, Integral) and n_jobs):
        return None if n_jobs is None else int(n_jobs)
    raise ValueError(f"n_jobs must be None or an integer other than 0, got {n_jobs!r}.")


class _OneBlasThread:
    """Limits BLAS to one thread while any caller is inside, so that cores suffice."""

    def __init__(self) -> None:
        self._lock, self._n_users = threading.Lock(), 0

    @cached_property
    def _controller(self) -> ThreadpoolController:
        # This is cached because finding the loaded libraries is slow.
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
    function: Callable[..., Result], tasks: Iterable[Task], n_jobs: int | None
) -> list[Result]:
    """Call the function on each task, and hold only a few tasks in memory at a time."""
    if n_jobs is None or check_n_jobs(n_jobs) == 1:
        return [function(*arguments) for arguments in tasks]
    rest = iter(tasks)
    waiting = deque(islice(rest, 3))
    if len(waiting) < 3:
        return run_training(function, waiting, n_jobs if len(waiting) > 1 else None)

    def all_but_the_last() -> Iterator[Task]:
        while len(waiting) > 1:
            yield waiting.popleft()
            waiting.extend(islice(rest, 1))

    with _ONE_BLAS_THREAD:
        results = run_training(function, all_but_the_last(), n_jobs)
    # For a batch whose size is not round, BLAS rounds differently on different numbers
    # of threads. So the last batch runs with the usual number, as it would without ours.
    return [*results, function(*waiting[0])]


def run_training(
    function: Callable[..., Result], tasks: Iterable[Task], n_jobs: int | None
) -> list[Result]:
    """Call the function on each task, without limiting the threads of BLAS.

    Their number decides the order of sums over rows, and so a trained model's last bits.
    """
    if n_jobs is None or n_jobs == 1:
        return [function(*arguments) for arguments in tasks]
    config = get_config()

    # scikit-learn's `delayed` would pass the configuration on too, but it also resets
    # the warning filters of all threads.
    def run(arguments: Task) -> Result:
        with config_context(**config):
            return function(*arguments)

    return Parallel(n_jobs, require="sharedmem")(map(delayed(run), tasks))


def training_jobs(models: Iterable[Model], n_jobs: int | None) -> int | None:
    """Train one at a time if any model uses libsvm or liblinear, whose seed is global."""
    if n_jobs is None or any(map(_has_global_seed, nested_parts(list(models), {}))):
        return None
    return n_jobs


def _has_global_seed(part: object) -> bool:
    if isinstance(part, str):
        return part == "liblinear"
    for cls in (part if isinstance(part, type) else type(part)).__mro__:
        inner = _SVM_BY_DEFAULT.get(cls.__name__)
        uses_default = inner is not None and getattr(part, inner, None) is None
        if uses_default or cls.__module__.startswith("sklearn.svm"):
            return True
    return False


def nested_parts(value: Model, seen: dict[int, object]) -> Iterator[object]:
    """Yield the value, and every model, parameter and candidate of a grid within it."""
    if id(value) in seen:
        return
    seen[id(value)] = value  # Holding the value keeps its id from being used again.
    yield value
    parts: Iterable[object] = ()
    if isinstance(value, Mapping):
        parts = value.values()
    elif isinstance(value, list | tuple | set | frozenset):
        parts = value
    elif isinstance(value, np.ndarray) and value.dtype.kind in "OU":
        parts = value.flat
    elif hasattr(value, "fit") and not isinstance(value, type):
        has_params = hasattr(value, "get_params")
        parts = [value.get_params() if has_params else getattr(value, "__dict__", {})]
    for part in parts:
        yield from nested_parts(part, seen)
