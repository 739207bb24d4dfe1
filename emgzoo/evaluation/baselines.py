"""The classical methods that a network has to beat."""

from collections.abc import Collection, Sequence
from dataclasses import replace
from itertools import pairwise
from typing import Any

import numpy as np

from emgzoo.data.frames import FrameTable, target_widths
from emgzoo.dsp.framer import to_frames
from emgzoo.dsp.front_end import FrontEnd
from emgzoo.dsp.scaling import Scaler
from emgzoo.errors import EmgzooError, unknown
from emgzoo.recording import Prediction, Recording
from emgzoo.recording.arrays import CLASS_TARGETS, CONTINUOUS_TARGETS, is_known
from emgzoo.recording.naming import Naming, conformed_to_first
from emgzoo.reports.results import BASELINES

_ENVELOPE = FrontEnd(span=0.05, step=0.05, window=2.0, mu=20.0)
_SPAN_EDGES = (0, 2, 4, 8, 14, 24, 40)  # frames into the past
_HUDGINS = FrontEnd(
    features=("mean-absolute", "waveform-length", "zero-crossings", "slope-changes"),
    span=0.25,
    step=0.05,
    window=0.05,
    mu=1000.0,
)
_PLAIN_HUDGINS = replace(_HUDGINS, span=0.2, step=0.06, window=0.06, mu=None)
_FRONT_ENDS = {"lda": _HUDGINS, "plain-lda": _PLAIN_HUDGINS}


def _estimator(baseline: str, target: str, seed: int) -> Any:
    from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
    from sklearn.ensemble import ExtraTreesRegressor
    from sklearn.linear_model import Ridge

    if target in CLASS_TARGETS and baseline == "plain-lda":
        return LinearDiscriminantAnalysis()
    if target in CLASS_TARGETS:
        return LinearDiscriminantAnalysis(solver="lsqr", shrinkage="auto")
    if baseline == "extra-trees":
        return ExtraTreesRegressor(60, min_samples_leaf=3, max_features=0.33, random_state=seed)
    return Ridge(alpha=10.0)


def _task(target: str) -> str:
    """A model that gives force is also scored on its levels."""
    return target.removesuffix("_level")


def _span_means(frames: np.ndarray) -> np.ndarray:
    reach = _SPAN_EDGES[-1]
    totals = np.pad(frames, ((reach, 0), (0, 0)), "edge").cumsum(axis=0, dtype=np.float64)
    now = np.arange(reach, len(totals))
    return np.hstack(
        [(totals[now - a] - totals[now - b]) / (b - a) for a, b in pairwise(_SPAN_EDGES)]
    )


class Baseline:
    """`ridge` and `extra-trees` regress on the mean log envelope over six spans of the last 2 s.

    `lda` is shrinkage LDA on the logarithms of Hudgins' four features over 250 ms.
    `plain-lda` is that of Hua, Wang et al. 2020: no shrinkage, no logarithms, and 200 ms.
    `span` replaces the seconds that a feature covers. With `against`, the targets of the model
    that it is compared with, it learns only those, unless it can learn none of them.
    """

    def __init__(
        self,
        name: str,
        recordings: Sequence[Recording],
        seed: int = 0,
        span: float | None = None,
        against: Collection[str] = (),
    ) -> None:
        if name not in BASELINES:
            raise unknown("baseline", name, BASELINES)
        usual = _FRONT_ENDS.get(name, _ENVELOPE)
        self.front_end = usual if span is None else replace(usual, span=span)
        wanted = (*CLASS_TARGETS, "force") if name in _FRONT_ENDS else CONTINUOUS_TARGETS
        recordings = conformed_to_first(recordings)
        self.naming = Naming.common(list(map(vars, recordings)))
        widths = target_widths(map(vars, recordings), wanted)
        shared = {t: width for t, width in widths.items() if _task(t) in map(_task, against)}
        self.is_comparable, widths = bool(shared or not against), shared or widths
        self.target_names = tuple(widths)
        table = FrameTable.in_memory(recordings, self.front_end, widths) if widths else None
        if not table:
            raise EmgzooError(
                f"{recordings[0].source}: has no {' or '.join(wanted)} for the {name} baseline; "
                "give them with --targets or --postures, or choose another baseline"
            )
        self._scaler = Scaler.fit(table.frames, self.front_end)
        segments = [table.frames[a:b] for a, b in pairwise(table.starts) if b > a]
        features = np.vstack([self._features(frames) for frames in segments])
        self._estimators = {}
        for target, values in table.targets.items():
            known = is_known(values)
            if len(np.unique(values[known])) > 1:
                y = values[known, 0] if values.shape[1:] == (1,) else values[known]
                self._estimators[target] = _estimator(name, target, seed).fit(features[known], y)

    def _features(self, frames: np.ndarray) -> np.ndarray:
        scaled = self._scaler(frames).reshape(len(frames), -1)
        return scaled if self.front_end.reads_one_frame else _span_means(scaled)

    def predict(self, recording: Recording) -> Prediction:
        frames, ends = to_frames(recording.emg, self.front_end, recording.rate, recording.kind)
        features, fields = self._features(frames), {}
        for target, estimator in self._estimators.items():
            values = estimator.predict(features)
            fields[target] = values if target in CLASS_TARGETS else values.reshape(len(ends), -1)
            if target in CLASS_TARGETS:
                fields[f"{target}_probabilities"] = estimator.predict_proba(features)
        return Prediction(ends / recording.rate, **fields)
