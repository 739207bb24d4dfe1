"""Angles or force for each sample of a continuous signal."""

from typing import Any, Self

import numpy as np
from sklearn.base import RegressorMixin
from sklearn.metrics import r2_score
from sklearn.utils import check_array
from sklearn.utils.validation import check_is_fitted

from emgzoo.errors import EmgzooError, first_few
from emgzoo.models.core.decoder import Decoder
from emgzoo.readers.columns.roles import role_by_name
from emgzoo.recording import Recording
from emgzoo.recording.arrays import CONTINUOUS_TARGETS, DESCRIBED_BY, as_numbers, is_known
from emgzoo.recording.signal_kind import Kind
from emgzoo.sklearn.base import EmgEstimator
from emgzoo.sklearn.order import REMEDY, Course, refuse_if_shuffled, stretches_of
from emgzoo.storage.files import PathLike

_SHORTEST_STRETCH = 0.5  # seconds


def _column_names(table: Any) -> tuple[str, ...] | None:
    names = tuple(getattr(table, "columns", ()))
    return names if names and all(isinstance(name, str) for name in names) else None


def _signal(x: Any) -> np.ndarray:
    signal = check_array(x, dtype=(np.float64, np.float32), allow_nd=True, input_name="X")
    if signal.ndim != 2:
        raise EmgzooError(
            f"X: has shape {signal.shape}; give (samples, channels), or use EmgClassifier"
        )
    return signal


def _targets(y: Any, signal: np.ndarray) -> np.ndarray:
    if y is None:
        raise EmgzooError("EmgRegressor requires y to be passed, but the target y is None")
    values = as_numbers(y, "y", "EmgRegressor")
    if values.ndim not in (1, 2) or len(values) != len(signal):
        raise EmgzooError(
            f"X has shape {signal.shape} and y {values.shape}; give X as (samples, channels), and "
            "y with a row for each sample"
        )
    return values.reshape(len(values), -1)


class EmgRegressor(RegressorMixin, EmgEstimator):
    """Fine-tunes a model in `fit`, and predicts one row of y for each sample.

    X is (samples, channels) as recorded, in the order of time, so never shuffle it. y is
    (samples,) or (samples, columns), with NaN where a sample has no target. Where the index of a
    DataFrame jumps, a new stretch starts, and no window spans the cut.

    Args:
        model: A model of angles or force, or anything that `emgzoo.load` takes. It is left
            unchanged, and the fine-tuned copy is `model_`.
        rate: Samples a second.
        kind: "raw" or "envelope"; by default it is inferred from the training signal.
        options: Those of `emgzoo.finetune`, such as `steps` or `mode`, which a search can set.
            `validation` is a pair (X, y).

    Example:
        >>> regressor = emgzoo.sklearn.EmgRegressor("metakernel", rate=100)
        >>> regressor.fit(person.emg[:3000], person.angles[:3000]).predict(trial.emg).shape
        (600, 10)
    """

    def __init__(
        self,
        model: Decoder | PathLike = "metakernel",
        rate: float | None = None,
        *,
        kind: Kind | None = None,
        **options: Any,
    ) -> None:
        super().__init__(model, rate, kind, **options)

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.target_tags.multi_output = True
        return tags

    def _stretches(self, x: Any, y: Any = None) -> list[Recording]:
        signal = _signal(x)
        fields: dict[str, Any] = {"channel_names": _column_names(x)}
        if y is not None:
            fields[self._target] = _targets(y, signal)
            fields[DESCRIBED_BY[self._target][0]] = _column_names(y)
        whole = self._recording(signal, **fields)
        shortest = _SHORTEST_STRETCH * self._rate
        return [whole[start:stop] for start, stop in stretches_of(x, len(whole), shortest)]

    def fit(self, X: Any, y: Any) -> Self:
        """Calibrate a copy of the model on a signal and its targets."""
        model, self._target = self._pretrained(CONTINUOUS_TARGETS)
        signal, names = _signal(X), _column_names(X)
        refuse_if_shuffled(_targets(y, signal))
        self._learn_signal(signal)
        self._course, self._is_flat = Course.of(signal, self._rate), np.asarray(y).ndim == 1
        if names:
            self.feature_names_in_ = np.array(names, object)
        if odd := [name for name in names or () if role_by_name(name, None) not in (None, "emg")]:
            raise EmgzooError(
                f"X: {first_few(odd)} would be taken for EMG; give only the channels' columns, "
                "or X.to_numpy() if that is one"
            )
        self.model_ = self._finetuned(model, X, y, self._stretches)
        return self

    def predict(self, X: Any) -> np.ndarray:
        """Each prediction holds until the next, as in `emgzoo.score`."""
        check_is_fitted(self)
        stretches = self._stretches(X)
        held = [self.model_.predict(stretch).on_clock_of(stretch) for stretch in stretches]
        signal = _signal(X)
        is_replay = signal.shape[1] == self.n_features_in_ and self._course.is_replayed_by(
            signal, self._rate, self._kind == "envelope"
        )
        if is_replay and not self._training_marks().are_in(stretches):  # the training rows are fine
            raise EmgzooError(
                "X: is rows picked from among the training rows, as by KFold(shuffle=True), which "
                f"speeds the signal up and leaks; {REMEDY}"
            )
        values = np.concatenate([getattr(rows, self._target) for rows in held])
        return values[:, 0] if self._is_flat else values

    def score(self, X: Any, y: Any, sample_weight: Any = None) -> float:
        """The mean R² of the columns of y, over the samples that have a target."""
        predicted, true = self.predict(X), _targets(y, _signal(X))
        known = is_known(true)
        weights = None if sample_weight is None else np.asarray(sample_weight)[known]
        return float(r2_score(true[known], predicted[known], sample_weight=weights))
