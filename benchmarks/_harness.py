"""Arguments, repetition over seeds, and tables of means with standard errors."""

import argparse
import time
import timeit
from collections.abc import Callable, Iterable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from tqdm import tqdm

from sklearn_riskpost._fitting.advice import Advisor
from sklearn_riskpost.model_selection import policy_scorers

Row = dict[str, Any]
Call = Callable[[], Any]
Result = tuple[str, str, str, str]  # The work, two measurements and their ratio.


def parser(doc: str | None, seeds: int, *, data: bool = False) -> argparse.ArgumentParser:
    result = argparse.ArgumentParser(description=doc)
    if data:
        result.add_argument(
            "data", type=Path, help="the folder that docs/data.md describes"
        )
    result.add_argument("--seeds", type=int, default=seeds, help="repetitions")
    return result


def skip_advice() -> None:
    """Let infeasible fits pass in silence, for tables that count them.

    Their warning searches for a limit that would pass, which can take longer than the
    fit. It is written after the threshold is chosen, so no figure depends on it.
    """
    assert callable(Advisor.report_failures)
    Advisor.report_failures = lambda self: None  # type: ignore[method-assign]


def repeat(title: str, run: Callable[[int], Iterable[Row]], seeds: int) -> pd.DataFrame:
    """Collect the rows that ``run`` yields for each seed."""
    return pd.DataFrame([row for seed in tqdm(range(seeds), title) for row in run(seed)])


def print_table(title: str, table: pd.DataFrame) -> None:
    rows = [list(table.columns), ["---"] * table.shape[1], *table.astype(str).to_numpy()]
    print(f"\n### {title}\n")
    print("\n".join(f"| {' | '.join(row)} |" for row in rows), flush=True)


def print_means(
    title: str, results: pd.DataFrame, by: list[str], digits: int = 3
) -> None:
    def mean_and_error(values: pd.Series) -> str:
        if values.isna().all():
            return "-"
        values = values.astype(float)
        return f"{values.mean():.{digits}f} ± {values.sem():.{digits}f}"

    print_table(title, results.groupby(by, sort=False).agg(mean_and_error).reset_index())


def split(n_rows: int, sizes: list[int], seed: int) -> list[np.ndarray]:
    """Deal row numbers into random parts of the given sizes, and the rest."""
    return np.split(np.random.default_rng(seed).permutation(n_rows), np.cumsum(sizes))


def measure(policy: Any, X: Any, y: Any) -> Row:
    scores = {name: scorer(policy, X, y) for name, scorer in policy_scorers().items()}
    return {
        "risk": 0 - scores["neg_violation_risk"],
        "switched": 1 - scores["agreement"],
        "mean loss": 0 - scores["neg_mean_loss"],
    }


def take_turns(
    ours: Call, other: Call, rounds: int, calls: int = 1, pause: float = 0
) -> np.ndarray:
    """Return the seconds of both calls in each round. They take turns at going first."""
    ours()
    times, rest = [], partial(time.sleep, pause)
    for turn in range(rounds):
        order = 1 if turn % 2 else -1
        pair = [
            timeit.timeit(f, rest, number=calls) / calls for f in (ours, other)[::order]
        ]
        times.append(pair[::order])
    return np.array(times)


def race(work: str, ours: Call, other: Call, rounds: int = 41) -> Result:
    """Report the median times, and the median ratio with its outer deciles."""
    times = take_turns(ours, other, rounds)
    first, second = (f"{1000 * each:.5g} ms" for each in np.median(times, axis=0))
    low, ratio, high = np.quantile(times[:, 0] / times[:, 1], [0.1, 0.5, 0.9])
    return work, first, second, f"{ratio:.3g} ({low:.3g} to {high:.3g})"
