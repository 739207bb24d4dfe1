"""LibEMG's side of the benchmark. In LibEMG's own environment, it times what it is asked for."""

import sys
import time

import numpy as np
from libemg.emg_predictor import EMGRegressor
from libemg.feature_extractor import FeatureExtractor
from libemg.utils import get_windows

RATE = 2000
emg = np.random.default_rng(0).normal(size=(30 * RATE, 12))
extractor = FeatureExtractor()

training = extractor.extract_feature_group("HTD", get_windows(emg, 400, 80))
angles = np.random.default_rng(1).normal(size=(len(training["MAV"]), 10))
regressor = EMGRegressor("LR")
regressor.fit({"training_features": training, "training_labels": angles})


def step(stop):
    windows = get_windows(emg[stop - 400 : stop], 400, 80)
    regressor.run(extractor.extract_feature_group("HTD", windows))


def seconds(work, *arguments):
    began = time.perf_counter()
    work(*arguments)
    return time.perf_counter() - began


for request in sys.stdin:
    if request.strip() == "rms":
        taken = seconds(lambda: extractor.extract_features(["RMS"], get_windows(emg, 200, 1)))
    else:
        taken = np.median([seconds(step, stop) for stop in range(400, 8400, 80)])
    print(f"seconds {taken}", flush=True)
