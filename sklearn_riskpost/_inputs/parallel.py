"""Work on threads, with the same results as without."""

from collections.abc import Callable, Iterable
from itertools import chain, islice
from numbers import Integral
from typing import Any, TypeVar

from joblib import Parallel, delayed
from sklearn import config_context, get_config

Result = TypeVar("Result")


def check_n_jobs(n_jobs: Any) -> int | None:
    if n_jobs is None or (isinstance(n_jobs, Integral) and n_jobs):
        return None if n_jobs is None else int(n_jobs)
    raise ValueError(f"n_jobs must be None or an integer other than 0, got {n_jobs!r}.")


def run_each(
    function: Callable[..., Result], tasks: Iterable[tuple[Any, ...]], n_jobs: int | None
) -> list[Result]:
    """Call the function on each tuple of arguments, of which few are held at a time."""
    if n_jobs is not None and check_n_jobs(n_jobs) != 1:
        rest = iter(tasks)
        tasks = list(islice(rest, 2))
        if len(tasks) > 1:
            return _on_threads(function, chain(tasks, rest), n_jobs)
    return [function(*arguments) for arguments in tasks]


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
