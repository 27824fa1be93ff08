"""What a policy promises, what qualifies that, and what it rests on."""

from .._deciding.fitted import FittedPolicy
from .._fitting.calibrate import FitRecord, weakest
from .._risks.base import Risk
from .._risks.means import Cap
from .._scoring.base import ScoreFunction
from .parts import thresholds_of
from .wording import MAX_LISTED, ROWS, marked

_GUARANTEES = {
    "expected": (
        "The bound is on the average over calibration samples. This policy's own result "
        f"may lie above or below it. The fewer {ROWS} count in calibration, the "
        "further it may lie."
    ),
    "approximate": (
        "The aim is for the average over calibration samples, and even that can miss it. "
        "This policy's own result may lie above the average."
    ),
    "cross_fitted": (
        f"The threshold was set with models that each learned from a part of the {ROWS}. "
        "No theorem covers that."
    ),
    "high_probability": (
        "If the calibration were repeated on new samples, at most {} would wrongly pass."
    ),
}
_CONDITIONS = [
    "The population stays as it was at calibration. A change of season, customers or "
    "measurement can void the promise.",
    f"No model or rule had learned from the {ROWS} that it scored in calibration. The "
    f"goal was not chosen on those {ROWS}.",
    f"The promise is about many {ROWS} together. It says nothing of a single one, or of "
    "a subgroup that has no threshold of its own.",
]


def is_set_by_hand(policy: FittedPolicy, record: FitRecord) -> bool:
    """Tell whether any threshold is not the one that calibration chose."""
    return thresholds_of(policy) != {
        (result["budget"], result["group"]): result["threshold"]
        for result in record["results"]
    }


def without_guarantees(record: FitRecord) -> FitRecord:
    results = [result.copy() for result in record["results"]]
    for result in results:
        result["guarantee"] = result["risk_guarantee"] = "none"
        result["caps"] = [cap | {"guarantee": "none"} for cap in result["caps"]]
    return record | {"results": results}


def _promises(
    record: FitRecord, function: ScoreFunction
) -> list[tuple[str, Risk, float]]:
    """Return the guarantee, the risk and the limit of each budget and each cap."""
    results = record["results"]
    epsilons = {result["budget"]: result["epsilon"] for result in results}
    of_risks = weakest(result["risk_guarantee"] for result in results)
    return [
        (of_risks, risk, epsilon)
        for budget, risk in enumerate(function.risks)
        if (epsilon := epsilons[budget]) is not None
    ] + [
        (weakest(result["caps"][at]["guarantee"] for result in results), cap, cap.limit)
        for at, cap in enumerate(function.caps)
    ]


def describe_guarantee(
    record: FitRecord, function: ScoreFunction, is_grouped: bool
) -> str:
    """Return the promises, then what qualifies them, and then any doubts about them."""
    promises = _promises(record, function)
    claims: dict[str, list[str]] = {}
    for guarantee, risk, limit in promises:
        claims.setdefault(guarantee, []).append(marked(risk).claim(limit))

    where = " in every calibrated group" if is_grouped else ""
    sentences = {
        guarantee: _promise(guarantee, record["delta"], each, where)
        for guarantee, each in claims.items()
    }
    unpromised = sentences.pop("none", "")
    if record["results"][0]["epsilon"] is None:
        unpromised += f" No bound on the {function.risks[0].words.name} is promised."
    text, scope = [], _scope(record, "Each promise" if len(sentences) > 1 else "That")
    # A caveat follows its own promise, so that "this" cannot mean another.
    for guarantee, sentence in sentences.items():
        caveats = [
            _caveat(risk, name, bool(function.caps))
            for name, risk, _ in promises
            if name == guarantee
        ]
        text += [sentence, scope, *caveats]
    if sentences:
        text.append(_doubts(record, is_grouped))
    return " ".join(filter(None, dict.fromkeys([*text, unpromised.strip()])))


def _caveat(risk: Risk, guarantee: str, has_cap: bool) -> str:
    if guarantee == "cross_fitted":
        return (
            "The threshold was set by cross-validation, which no finite-sample theorem "
            "covers."
        )
    if guarantee != "approximate" or not has_cap or isinstance(risk, Cap):
        return marked(risk).caveat(guarantee)
    # What qualifies the theorem without a cap still qualifies the aim.
    caveat = marked(risk).caveat("expected")
    return f"No theorem covers a goal that a cap can overrule. {caveat}".strip()


def _promise(guarantee: str, delta: float | None, claims: list[str], where: str) -> str:
    claim = ", and ".join(each + where for each in claims)
    if guarantee == "none":
        return f"There is no guarantee that {claim}."
    how = "on average over calibration samples"
    if delta:
        how = f"with {100 * (1 - delta):.10g} % confidence"
    if guarantee in ("approximate", "cross_fitted"):
        return f"The aim is that, {how}, {claim}."
    return f"{how[0].upper()}{how[1:]}, {claim}."


def _scope(record: FitRecord, subject: str) -> str:
    rows = f"new {ROWS} drawn like the calibration sample"
    if record["by_unit"]:
        rows = "a random row of a new unit drawn like the calibration units"
    elif record["least_rate"] < 1:
        rows = f"new {ROWS} of the population that the calibration sample was drawn from"
    return f"{subject} is for {rows}."


def _doubts(record: FitRecord, is_grouped: bool) -> str:
    doubts = [
        f"{doubt} in the group {result['group']!r}" if is_grouped else doubt
        for result in record["results"]
        for doubt in result["doubts"]
    ]
    listed = "; ".join(doubts[:MAX_LISTED])
    return listed and f"The calibration sample gives reason for doubt: {listed}."


def describe_assumptions(record: FitRecord, function: ScoreFunction) -> list[str]:
    """Say what the promises rest on, if anything is promised."""
    names = [name for name, _, _ in _promises(record, function) if name != "none"]
    if not names:
        return []
    sampling = (
        f"The {ROWS} of the calibration sample, on which the threshold was set, are "
        "independent of one another."
    )
    if record["by_unit"]:
        sampling = "The units, such as patients, are independent of one another."
    elif record["least_rate"] < 1:
        sampling += " Each was labelled with the chance that its sampling rate gives."
    if record["n_hidden"]:
        sampling += (
            f" For {record['n_hidden']:,} of them the outcome is never seen, and "
            "calibration assumed the worst."
        )
    delta = record["delta"] or 1.0
    how_few = (
        f"1 in {1 / delta:,.0f}" if (1 / delta).is_integer() else f"{100 * delta:g} %"
    )
    return [_GUARANTEES[weakest(names)].format(how_few), sampling, *_CONDITIONS]
