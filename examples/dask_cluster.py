"""Calibrate on Parquet files with two Dask workers. Needs the extra `dask`."""

import tempfile

import dask.dataframe as dd
import pandas as pd
from distributed import Client, LocalCluster
from sklearn.linear_model import LogisticRegression

from sklearn_riskpost import RiskControlledPolicy
from sklearn_riskpost.datasets import load_clinical_loss, make_synthetic_task
from sklearn_riskpost.distributed import calibrate, predict

if __name__ == "__main__":  # the workers import this file
    X, y = make_synthetic_task(201_000, random_state=0)
    features = ["a", "b"]
    frame = pd.DataFrame(X, columns=features).assign(label=y)
    model = LogisticRegression().fit(frame[features][:1000], y[:1000])
    policy = RiskControlledPolicy(model, None, load_clinical_loss(), epsilon=0.1, c=7)

    local = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
    with (
        tempfile.TemporaryDirectory() as folder,
        LocalCluster(
            n_workers=2, host="127.0.0.1", dashboard_address=None, scheduler_kwargs=local
        ) as cluster,
        Client(cluster),
    ):
        dd.from_pandas(frame[1000:], npartitions=8).to_parquet(folder)
        rows = dd.read_parquet(folder)
        fitted = calibrate(policy, rows, "label", progress=True)
        print(predict(fitted, rows[features]).value_counts().compute().sort_index())

    policy.fit(frame[features][1000:], y[1000:])
    print(
        f"Threshold {fitted.threshold_:.12f} on Dask, {policy.threshold_:.12f} in memory"
    )
