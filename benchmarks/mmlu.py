"""Routing MMLU-Pro questions among language models, before any of them answers."""

import warnings
from collections.abc import Callable, Iterator
from functools import partial
from itertools import product
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from _data import load_mmlu
from _harness import Row, parser, print_means, repeat, split
from scipy.optimize import linprog
from sklearn.compose import make_column_transformer
from sklearn.feature_extraction.text import TfidfVectorizer
from sklearn.linear_model import LogisticRegression, Ridge
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer, OneHotEncoder, StandardScaler

from sklearn_riskpost import InfeasibleRiskWarning, RiskControlledRouter
from sklearn_riskpost.baselines import RandomMixingPolicy

# Google does not publish the size of Gemini, so only the Llamas have FLOPs.
PARAMETERS = {"llama8b": 8e9, "llama70b": 70e9}
# For each token, and illustrative. The last route is the reference.
PRICES = {"llama8b": 0.18, "llama70b": 0.88, "gemini_flash": 0.30, "gemini_pro": 5.00}
MAX_SPEND, SAMPLES_FOR_EACH_SEED = 400, 20
WITHIN = {"epsilon": 0.02, "relative_to": "gemini_pro"}
GOALS: dict[str, dict[str, Any]] = {
    "error 0.35": {"epsilon": 0.35},
    "error 0.32": {"epsilon": 0.32},
    "within 0.02 of Pro": WITHIN,
    "within 0.02 of Pro, delta 0.05": WITHIN | {"delta": 0.05},
}
EXPERIMENTS = {
    "8B to 70B": (["llama8b", "llama70b"], [0.40, 0.45, 0.50]),
    "8B to Gemini Pro": (["llama8b", "gemini_pro"], [0.35, 0.40, 0.45]),
    "All four routes": (
        ["llama8b", "llama70b", "gemini_flash", "gemini_pro"],
        [0.35, 0.40, 0.45],
    ),
}


def features() -> Any:
    return make_column_transformer(
        (TfidfVectorizer(min_df=3, sublinear_tf=True), "question"),
        (OneHotEncoder(handle_unknown="ignore"), ["category"]),
        (
            make_pipeline(FunctionTransformer(np.log), StandardScaler()),
            ["question_tokens", "n_options"],
        ),
    )


def teraflops(frame: pd.DataFrame) -> np.ndarray:
    tokens = {
        route: frame["question_tokens"] + frame[f"{route}_tokens"] for route in PARAMETERS
    }
    return np.column_stack(
        [2e-12 * size * tokens[route] for route, size in PARAMETERS.items()]
    )


class Trained(NamedTuple):
    frame: pd.DataFrame  # the questions that every route answered
    X: Any
    wrong: pd.DataFrame
    models: dict[str, Any]
    parts: list[np.ndarray]  # the rows that trained, that calibrate and that test


def train_routes(frame: pd.DataFrame, routes: list[str], size: int, seed: int) -> Trained:
    answers = (
        frame[[f"{route}_answer" for route in routes]].dropna().set_axis(routes, axis=1)
    )
    frame = frame.loc[answers.index]
    wrong = answers.ne(frame["gold"], axis=0)  # an unreadable answer is wrong
    parts = train, _, _ = split(len(frame), [size, size], seed)
    X = features().fit(frame.iloc[train]).transform(frame).tocsr()
    models = {
        route: LogisticRegression(C=0.3, max_iter=1000).fit(
            X[train], wrong[route].iloc[train]
        )
        for route in routes
    }
    return Trained(frame, X, wrong, models, parts)


def forecast_spend(trained: Trained) -> tuple[np.ndarray, Callable[[Any], np.ndarray]]:
    """Return the true spend of each question on each route, and a forecast of it."""
    frame, X, _, _, (train, _, _) = trained
    spend = np.column_stack(
        [
            price * (frame["question_tokens"] + frame[f"{route}_tokens"])
            for route, price in PRICES.items()
        ]
    )
    forecast = Ridge(alpha=3).fit(X[train], np.log(spend[train]))
    return spend, lambda X: np.exp(forecast.predict(X))


def least_spend(frame: pd.DataFrame, seed: int) -> Iterator[Row]:
    trained = train_routes(frame, list(PRICES), 4500, seed)
    _, X, wrong, models, (_, held_out, test) = trained
    spend, cost = forecast_spend(trained)
    errors, spends = wrong.to_numpy()[test].mean(axis=0), spend[test].mean(axis=0)
    for route, error, mean in zip(PRICES, errors, spends, strict=True):
        yield {
            "goal": f"always {route}",
            "error": error,
            "gap": error - errors[-1],
            "spend": mean,
        }
    for goal, params in GOALS.items():
        router = RiskControlledRouter(
            models,
            "gemini_pro",
            cost=cost,
            minimize="spend",
            **params,
        )
        chosen = router.fit(X[held_out], wrong.iloc[held_out]).predict(X[test])
        taken = chosen[:, None] == np.array(list(PRICES))
        error, mean = wrong.to_numpy()[test][taken].mean(), spend[test][taken].mean()
        # Chosen with hindsight, on the test rows, at the router's own error.
        mix = linprog(spends, [errors], [max(error, errors.min())], [np.ones(4)], [1])
        yield {
            "goal": goal,
            "error": error,
            "gap": error - errors[-1],
            "spend": mean,
            "best random mix": mix.fun,
            "saved": 1 - mean / spends[-1],
            "feasible": router.feasible_,
        }


def bills(frame: pd.DataFrame, seed: int) -> Iterator[Row]:
    """Cap the spend on samples of a pool of questions, whose own bill is the truth."""
    trained = train_routes(frame, list(PRICES), 4500, seed)
    pool = np.concatenate(trained.parts[1:])
    X, paid = trained.X[pool], forecast_spend(trained)[0][pool]
    prices = dict(zip(PRICES, paid.mean(axis=0), strict=True))
    router = RiskControlledRouter(
        trained.models, epsilon=None, cost=prices, max_spend=MAX_SPEND
    )
    rng = np.random.default_rng(seed)
    for rows in rng.integers(len(pool), size=(SAMPLES_FOR_EACH_SEED, 2000)):
        for delta, is_billed in product([None, 0.1], [False, True]):
            router.set_params(delta=delta, max_cost=paid.max() if delta else None)
            router.fit(X[rows], actual_cost=paid[rows] if is_billed else None)
            taken = router.predict(X)[:, None] == np.array(list(PRICES))
            yield {
                "cap on": "actual_cost" if is_billed else "the price list",
                "delta": str(delta),
                "bill / cap": paid[taken].mean() / MAX_SPEND,
                "over the cap": paid[taken].mean() > MAX_SPEND,
                "error": trained.wrong.to_numpy()[pool][taken].mean(),
                "feasible": router.feasible_,
            }


def compare(
    frame: pd.DataFrame, routes: list[str], budgets: list, seed: int
) -> Iterator[Row]:
    frame, X, wrong, models, (train, held_out, test) = train_routes(
        frame, routes, 5000, seed
    )
    spend = teraflops(frame) if routes == list(PARAMETERS) else None
    for epsilon in budgets:
        router = RiskControlledRouter(models, epsilon=epsilon)
        policies = {
            "random mixing": RandomMixingPolicy(router, random_state=seed),
            "the paper's score": router,
        }
        if spend is not None:
            # The length of an answer is unknown beforehand, so its cost is a forecast.
            forecast = Ridge(alpha=3).fit(X[train], np.log(spend[train]))
            policies["ranked by cost"] = RiskControlledRouter(
                models, epsilon=epsilon, cost=lambda X, f=forecast: np.exp(f.predict(X))
            )
        flops = {}
        for name, policy in policies.items():
            chosen = policy.fit(X[held_out], wrong.iloc[held_out]).predict(X[test])
            taken = chosen[:, None] == np.array(routes)
            row = {"epsilon": epsilon, "policy": name, "feasible": policy.feasible_}
            row |= {
                "risk": wrong.to_numpy()[test][taken].mean(),
                "switched": 1 - taken[:, 0].mean(),
            }
            if spend is not None:
                flops[name] = row["TFLOPs"] = spend[test][taken].mean()
                row["saved"] = 1 - flops[name] / flops["random mixing"]
            if len(routes) > 2:
                row |= dict(zip(routes[1:], taken.mean(axis=0)[1:], strict=True))
            yield row


if __name__ == "__main__":
    options = parser(__doc__, seeds=20, data=True).parse_args()
    warnings.simplefilter("ignore", InfeasibleRiskWarning)  # the tables count them
    questions = load_mmlu(options.data)
    results = repeat("spend", partial(least_spend, questions), options.seeds)
    print_means("The least spend", results, ["goal"])
    results = repeat("bill", partial(bills, questions), options.seeds)
    print_means("The bill", results, ["cap on", "delta"])
    for title, experiment in EXPERIMENTS.items():
        results = repeat(title, partial(compare, questions, *experiment), options.seeds)
        print_means(title, results, ["epsilon", "policy"])
