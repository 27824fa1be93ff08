"""Readers of the files that docs/data.md describes."""

from pathlib import Path

import numpy as np
import pandas as pd

COVID_COLUMNS = ["p_normal", "p_pneumonia", "p_covid19", "p_lung_opacity"]
HYPOTHYROID = 1  # its code among the labels of `load_thyroid`


def load_covid(folder: Path) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the probabilities, the labels, and the source's own calibration rows."""
    frame = pd.read_csv(folder / "covid_radiography_probs.csv.gz")
    own_split = (frame["source_split"] == "cal").to_numpy()
    return frame[COVID_COLUMNS].to_numpy(), frame["label"].to_numpy(), own_split


def load_thyroid(folder: Path) -> tuple[pd.DataFrame, np.ndarray]:
    frame = pd.read_csv(folder / "thyroid_garvan.csv.gz")
    X = frame.drop(columns=["label", "diagnosis_code"])
    X = X.astype({"sex": "category", "referral_source": "category"})
    return X, frame["label"].astype("category").cat.codes.to_numpy(int)


def load_mmlu(folder: Path) -> pd.DataFrame:
    return pd.read_csv(folder / "mmlu_pro_routing.csv.gz")
