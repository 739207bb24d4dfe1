"""The classical methods that a network has to beat."""

from collections.abc import Collection, Sequence
from dataclasses import replace
from itertools import pairwise
from typing import Any

import numpy as np

from emgzoo.data.frames import FrameTable, target_widths
from emgzoo.data.thinning import spread_evenly
from emgzoo.dsp.framer import to_frames
from emgzoo.dsp.front_end import FrontEnd
from emgzoo.dsp.scaling import Scaler
from emgzoo.errors import EmgzooError
from emgzoo.recording import Prediction, Recording
from emgzoo.recording.arrays import CLASS_TARGETS, CONTINUOUS_TARGETS, TARGETS, is_known
from emgzoo.recording.naming import Naming, conformed_to_first
from emgzoo.recording.prediction import Legend
from emgzoo.storage.provenance import Provenance

_ENVELOPE = FrontEnd(span=0.05, step=0.05, window=2.0, mu=20.0)
_SPAN_EDGES = (0, 2, 4, 8, 14, 24)  # frames into the past; the last span ends with the window
_HUDGINS = FrontEnd(
    features=("mean-absolute", "waveform-length", "zero-crossings", "slope-changes"),
    span=0.25,
    step=0.05,
    window=0.05,
    mu=1000.0,
)
_PLAIN_HUDGINS = replace(_HUDGINS, span=0.2, step=0.06, window=0.06, mu=None)
_NINAPRO = replace(_HUDGINS, features=("rms", *_HUDGINS.features), span=0.2, mu=20.0)
# Each baseline's front end, and the targets that it can learn.
_METHODS = {
    "ridge": (_ENVELOPE, CONTINUOUS_TARGETS),
    "extra-trees": (_ENVELOPE, CONTINUOUS_TARGETS),
    "lda": (_HUDGINS, (*CLASS_TARGETS, "force")),
    "plain-lda": (_PLAIN_HUDGINS, (*CLASS_TARGETS, "force")),
    "random-forest": (_NINAPRO, TARGETS),
    "svm": (_NINAPRO, TARGETS),
}
# The cost of these grows faster than the recording, so they learn from evenly spread frames.
_MOST_FRAMES = {"random-forest": 10_000, "svm": 5000}
_FRAMES_AT_ONCE = 2048
_SVM_COST = 10.0
_SVM_GAMMA = 0.25  # over the features' total variance


def targets_of(baseline: str) -> tuple[str, ...]:
    return _METHODS[baseline][1]


def _svm(target: str, features: np.ndarray) -> Any:
    """The RBF kernel is computed once for all joints, and far faster than libsvm would."""
    from sklearn.compose import TransformedTargetRegressor
    from sklearn.metrics.pairwise import rbf_kernel
    from sklearn.multioutput import MultiOutputRegressor
    from sklearn.pipeline import make_pipeline
    from sklearn.preprocessing import FunctionTransformer, StandardScaler
    from sklearn.svm import SVC, SVR

    gamma = _SVM_GAMMA / (features.var(axis=0).sum() or 1.0)
    kernel = FunctionTransformer(rbf_kernel, kw_args={"Y": features, "gamma": gamma})
    if target in CLASS_TARGETS:
        return make_pipeline(kernel, SVC(kernel="precomputed", C=_SVM_COST))
    each = TransformedTargetRegressor(
        SVR(kernel="precomputed", C=_SVM_COST), transformer=StandardScaler()
    )
    return make_pipeline(kernel, MultiOutputRegressor(each))


def _estimator(baseline: str, target: str, features: np.ndarray, seed: int) -> Any:
    from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
    from sklearn.ensemble import ExtraTreesRegressor, RandomForestClassifier, RandomForestRegressor
    from sklearn.linear_model import Ridge

    if baseline == "svm":
        return _svm(target, features)
    if baseline == "random-forest" and target in CLASS_TARGETS:
        return RandomForestClassifier(100, random_state=seed)
    if baseline == "random-forest":
        return RandomForestRegressor(
            100, min_samples_leaf=5, max_features="sqrt", random_state=seed
        )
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


def _span_means(frames: np.ndarray, reach: int) -> np.ndarray:
    edges = [*(edge for edge in _SPAN_EDGES if edge < reach), reach]
    totals = np.pad(frames, ((reach, 0), (0, 0)), "edge").cumsum(axis=0, dtype=np.float64)
    now = np.arange(reach, len(totals))
    return np.hstack([(totals[now - a] - totals[now - b]) / (b - a) for a, b in pairwise(edges)])


def _rows_to_learn(values: np.ndarray, most: int | None) -> np.ndarray:
    rows = np.flatnonzero(is_known(values))
    if most is None:
        return rows
    spread = spread_evenly(rows, most)
    if values.ndim == 2:
        return spread
    rare = rows[~np.isin(values[rows], values[spread])]  # no class is thinned away
    return np.union1d(spread, spread_evenly(rare, most // 10))


class Baseline:
    """`ridge` and `extra-trees` regress on the mean log envelope over six spans of the last 2 s.

    `lda` is shrinkage LDA on the logarithms of Hudgins' four features over 250 ms.
    `plain-lda` is that of Hua, Wang et al. 2020: no shrinkage, no logarithms, and 200 ms.
    `random-forest` and `svm` (RBF) learn any target from the logarithms of the RMS and those four
    over 200 ms, after Ninapro's benchmarks.
    `span` replaces the seconds that a feature covers, and `window` shortens those 2 s. With
    `look_ahead`, it predicts the moment that long before its newest sample. With `against`,
    the targets of the model that it is compared with, it learns only those, unless it can learn
    none of them.
    """

    def __init__(
        self,
        name: str,
        recordings: Sequence[Recording],
        seed: int = 0,
        span: float | None = None,
        against: Collection[str] = (),
        window: float | None = None,
        look_ahead: float | None = None,
    ) -> None:
        usual, wanted = _METHODS[name]
        given: dict[str, Any] = {"span": span, "window": window, "target_delay": look_ahead}
        self.front_end = replace(usual, **{k: v for k, v in given.items() if v is not None})
        if self.front_end.frames > usual.frames:
            raise EmgzooError(
                f"{name} reads a window of at most {usual.window:g} s; shorten baseline.window, "
                "or lengthen baseline.span"
            )
        recordings = conformed_to_first(recordings)
        self.provenance: Provenance = {}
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
        delay = self.front_end.delay_frames
        segments = [(a, b) for a, b in pairwise(table.starts) if b > a + delay]
        if not segments:
            raise EmgzooError(
                f"{recordings[0].source}: is too short to look {look_ahead:g} s ahead; give less"
            )
        features = np.vstack([self._features(table.frames[a:b])[delay:] for a, b in segments])
        self._estimators = {}
        for target, of_frames in table.targets.items():
            values = np.concatenate([of_frames[a : b - delay] for a, b in segments])
            rows = _rows_to_learn(values, _MOST_FRAMES.get(name))
            if len(np.unique(values[rows])) > 1:
                is_one_column = values.shape[1:] == (1,) and name != "svm"
                x, y = features[rows], values[rows, 0] if is_one_column else values[rows]
                self._estimators[target] = _estimator(name, target, x, seed).fit(x, y)

    def _features(self, frames: np.ndarray) -> np.ndarray:
        scaled = self._scaler(frames).reshape(len(frames), -1)
        is_one = self.front_end.reads_one_frame
        return scaled if is_one else _span_means(scaled, self.front_end.frames)

    def predict(self, recording: Recording) -> Prediction:
        frames, ends = to_frames(recording.emg, self.front_end, recording.rate, recording.kind)
        features, fields = self._features(frames), dict[str, Any]()
        blocks = np.split(features, range(_FRAMES_AT_ONCE, len(features), _FRAMES_AT_ONCE))
        for target, estimator in self._estimators.items():
            values = np.concatenate([estimator.predict(block) for block in blocks])
            fields[target] = values if target in CLASS_TARGETS else values.reshape(len(ends), -1)
        legend = Legend(look_ahead=self.front_end.look_ahead)
        return Prediction(ends / recording.rate, **fields, legend=legend)
