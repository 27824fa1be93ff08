"""
From an audit to next month's threshold
=======================================

Calibrate a fraud policy on an audit, save it, and serve JSON records from another
process. On day 11 the fraudsters learn to hide a signal. A monitor notices, and
``recalibrate`` brings the miss rate back within its limit.
"""

import json
import subprocess
import sys
import tempfile
from operator import itemgetter
from pathlib import Path

import joblib
import numpy as np
import pandas as pd
from matplotlib import pyplot
from sklearn.compose import make_column_transformer
from sklearn.linear_model import LogisticRegression
from sklearn.pipeline import make_pipeline

from sklearn_riskpost import RiskControlledPolicy
from sklearn_riskpost.monitoring import PolicyMonitor

LOSSES = {"allow": {"honest": 0, "fraud": 1}, "review": {"honest": 0.1, "fraud": 0}}
LIMIT, LEAST_RATE = 0.2, 0.1
rng = np.random.default_rng(0)


def payments(n_rows, hiding=False):
    """Return payments, with the old rule's verdict as a column, and their labels."""
    is_fraud = rng.random(n_rows) < 0.02
    shift = is_fraud[:, None] * np.array([0.6 if hiding else 2.0, 1.5])
    X = pd.DataFrame(rng.normal(size=(n_rows, 2)) + shift, columns=["speed", "distance"])
    X["verdict"] = np.where(X["speed"] > 2.5, "review", "allow")
    return X, np.where(is_fraud, "fraud", "honest")


def audit(X, y):
    """Label every suspicious payment, and a tenth of the others."""
    rate = np.where(X["speed"] + X["distance"] > 3, 1.0, LEAST_RATE)
    labelled = rng.random(len(X)) < rate
    return X[labelled], y[labelled], rate[labelled]


# %%
# Calibrate on the audit. The rates say how many payments each label stands for.
signals = make_column_transformer(("passthrough", ["speed", "distance"]))
policy = RiskControlledPolicy(
    make_pipeline(signals, LogisticRegression()),
    itemgetter("verdict"),
    LOSSES,
    epsilon=LIMIT,
    delta=0.05,
    among={"label": "fraud"},
    random_state=0,
)
X, y, rate = audit(*payments(300_000))
policy.fit(X, y, sampling_rate=rate)

# %%
# Save the policy. A fresh process loads it, and answers records that come as JSON.
SERVER = """
import json, sys, joblib
policy = joblib.load(sys.argv[1])  # Load only files that you trust.
print(json.dumps(policy.predict(json.load(sys.stdin)).tolist()))
"""
records = [
    {"id": 1, "verdict": "allow", "speed": 0.1, "distance": -0.3},
    {"id": 2, "verdict": "allow", "speed": 1.9, "distance": 2.2},
]
with tempfile.TemporaryDirectory() as folder:
    path = Path(folder) / "policy.joblib"
    joblib.dump(policy, path)
    command = [sys.executable, "-c", SERVER, str(path)]
    reply = subprocess.check_output(command, input=json.dumps(records), text=True)
    served = joblib.load(path)
print("The server answers", json.loads(reply))

# %%
# Monitor each day's audit. After an alarm, recalibrate on the next four days' audits.
monitor = PolicyMonitor(served, min_sampling_rate=LEAST_RATE)
miss_rates, fresh_audits, events = {}, [], {}
for day in range(1, 26):
    X_today, y_today = payments(40_000, hiding=day > 10)
    # Only a simulation knows the miss rate on all of the day's payments.
    miss_rates[day] = np.mean(served.predict(X_today)[y_today == "fraud"] == "allow")

    X, y, rate = audit(X_today, y_today)
    if not monitor.alarm:
        if monitor.update(X, y, sampling_rate=rate):
            events["the alarm"] = day
            print(monitor)
        continue
    fresh_audits.append((X, y, rate))
    if len(fresh_audits) == 4:
        X, y, rate = zip(*fresh_audits, strict=True)
        served.recalibrate(pd.concat(X), np.hstack(y), sampling_rate=np.hstack(rate))
        monitor, fresh_audits = PolicyMonitor(served, min_sampling_rate=LEAST_RATE), []
        events["the recalibration"] = day

print(f"The fraud changed on day 11. The alarm came on day {events['the alarm']}.")
for day in (10, 11, 25):
    print(f"On day {day}, {miss_rates[day]:.0%} of the fraud was missed.")

_, ax = pyplot.subplots(layout="constrained")
ax.plot(list(miss_rates), list(miss_rates.values()), marker="o")
ax.axhline(LIMIT, color="black", linestyle="--", label="the limit")
for (name, day), color in zip(events.items(), ["tab:red", "tab:green"], strict=True):
    ax.axvline(day, color=color, label=name)
ax.set(xlabel="Day", ylabel="Share of the fraud that was missed", ylim=(0, None))
ax.set_title("The monitor catches the change, and recalibration mends it")
ax.legend()
pyplot.show()
