"""Where each gesture has moved to since the last session, and which gesture each hold is.

After the armband's turn, each gesture's mean features are taken to be displaced at random: partly
all together, partly with the gestures that resemble them, and partly alone. Each hold is a noisy
reading of one displaced mean. Given the turn and the gesture of every hold, that is a Gaussian
model, which a Kalman filter solves exactly. A beam search keeps the likeliest turns and labels.

Two unlike holds cannot both be one gesture, so they compete for labels; that is what lets holds
be told apart that the old calibration would confuse.

The constants began as a maximum-likelihood fit to pairs of sessions of myo-readings' pretraining
people, and were then tuned for the share of holds labelled rightly, on the pretraining sets.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from emgzoo.adaptation.coverage import squared_distances, whitened
from emgzoo.adaptation.placements import Placement, ranked
from emgzoo.dsp.pipeline import Equipment

# The shape of a displacement, beside the scatter within gestures: along the differences between
# gestures, along those between holds of one gesture, as each channel's gain, and as that of all.
_ALONG_GESTURES, _ALONG_HOLDS, _CHANNEL_GAIN, _OVERALL_GAIN = 0.18, 2.0, 0.07, 0.035
# Its variance, in units of that shape: shared by all gestures, by similar ones, and each one's own.
_SHARED, _SIMILAR, _OWN, _SIMILARITY_DECAY = 0.07, 0.11, 0.045, 2.0
# A session moves by one of these multiples of that: (multiple, log prior, contrast that is lost).
_SIZES = ((0.03, -1.0, 0.0), (0.25, -1.0, 0.03), (1.0, -0.7, 0.12), (4.0, -2.5, 0.2))
_HOLD_VARIANCE, _FRAME_SECONDS = 0.025, 0.38  # a hold's noise is 0.025 + 0.38 / its seconds
_TEMPERING = 0.3  # features are not as independent as the model takes them to be
_DEGREES_OF_FREEDOM = 18.0
_STRAY_VARIANCE, _STRAY_LOG_PRIOR = 6.0, -2.0  # for a hold that is none of the gestures
# Log odds in favour of a hold being the same gesture as its neighbour, and of one not yet found.
_AS_NEIGHBOUR, _FIRST_FOUND = 2.8, 3.0
_UNDECIDED = -2
_BEAM, _MOST_PLACEMENTS = 192, 12
STRAY = -1


@dataclass(frozen=True)
class Hold:
    mean: np.ndarray  # (channels, features), in logarithms
    seconds: float
    gesture: int | None = None  # its position among the gestures, if it is labelled
    continues: bool = False  # whether it starts where the hold before it ends


@dataclass(frozen=True)
class Drift:
    """Several explanations of today's holds, from the likeliest down."""

    weights: np.ndarray  # (explanations,), summing to 1
    placements: list[Placement]
    sizes: np.ndarray  # (explanations,): the multiple of a usual session's change
    means: np.ndarray  # (explanations, gestures, channels, features): where each is today
    labels: np.ndarray  # (explanations, holds)

    def label_probabilities(self) -> np.ndarray:
        """(holds, gestures). What a row lacks of 1 is the chance that it is none of them."""
        return np.einsum(
            "e,ehg->hg", self.weights, self.labels[:, :, None] == np.arange(self.means.shape[1])
        )


class Gestures:
    """The remembered gestures: their means, and how they are expected to move."""

    def __init__(
        self, logs: np.ndarray, labels: np.ndarray, stretch: np.ndarray, amplitudes: np.ndarray
    ) -> None:
        """`labels` count from 0, and `amplitudes` is 1 for each feature that a gain shifts."""
        count, channels = labels.max() + 1, logs.shape[1]
        self.means = np.stack([logs[labels == k].mean(axis=0) for k in range(count)])
        residuals = (logs - self.means[labels]).reshape(len(logs), -1)
        within = residuals.T @ residuals / len(logs)
        contrasts = (self.means - self.means.mean(axis=0)).reshape(count, -1)
        gains = np.kron(
            _CHANNEL_GAIN * np.eye(channels) + _OVERALL_GAIN, np.outer(amplitudes, amplitudes)
        )
        # Few frames of many features need more shrinkage.
        shrinkage = np.diag((0.02 + 2 * len(within) / len(logs)) * np.diag(within) + 1e-4)
        self.shape = within + shrinkage + gains + _ALONG_GESTURES * contrasts.T @ contrasts / count
        _, holds, sizes = np.unique(
            stretch * count + labels, return_inverse=True, return_counts=True
        )
        strays = np.zeros((len(sizes), residuals.shape[1]))
        np.add.at(strays, holds, residuals)
        self.shape += _ALONG_HOLDS * (strays.T / sizes) @ strays / len(logs)
        deviations = np.sqrt(np.diag(within).reshape(channels, -1).mean(axis=0) + 1e-4)
        scaled = contrasts / np.tile(deviations, channels)
        distances = np.square(scaled[:, None] - scaled).sum(axis=2)
        distances /= distances.sum() / max(1, count * (count - 1)) + 1e-12
        self.covariance = (
            _SHARED + _SIMILAR * np.exp(-_SIMILARITY_DECAY * distances) + _OWN * np.eye(count)
        )

    def factor(self, placement: Placement, alive: np.ndarray) -> np.ndarray:
        """The Cholesky factor of a displacement on today's live channels."""
        order, features = placement.order[alive], self.means.shape[2]
        values = (order[:, None] * features + np.arange(features)).ravel()
        return np.linalg.cholesky(self.shape[np.ix_(values, values)])


def _log_density(distances: np.ndarray, variances: np.ndarray | float, size: int) -> np.ndarray:
    """Student's t, tempered, for squared distances in `size` dimensions."""
    tails = (_DEGREES_OF_FREEDOM + size) * np.log1p(distances / (_DEGREES_OF_FREEDOM * variances))
    return -0.5 * _TEMPERING * (tails + size * np.log(variances))


def _allowed(hold: Hold, count: int) -> np.ndarray:
    """The log prior of each gesture, and last of none."""
    if hold.gesture is None:
        return np.r_[np.zeros(count), _STRAY_LOG_PRIOR]
    return np.where(np.arange(count + 1) == hold.gesture, 0, -np.inf)


def _label_log_odds(labels: np.ndarray, holds: Sequence[Hold], h: int, count: int) -> np.ndarray:
    """(explanations, gestures): what the labels so far add to the log odds of hold `h`."""
    given = labels[:, :, None] == np.arange(count)
    neighbours = [n for n in (h - 1, h + 1) if 0 <= n < len(holds) and holds[max(n, h)].continues]
    return _FIRST_FOUND * ~given.any(axis=1) + _AS_NEIGHBOUR * given[:, neighbours].sum(axis=1)


def follow(
    gestures: Gestures,
    holds: Sequence[Hold],
    equipment: Equipment,
    alive: np.ndarray,
    label_prior: Callable[[Placement], np.ndarray] | None = None,
) -> Drift:
    """`label_prior` gives a classifier's log odds of (holds, gestures) under a placement."""
    count, held = len(gestures.means), np.stack([hold.mean for hold in holds])
    allowed = np.array([_allowed(hold, count) for hold in holds])
    noise = np.array([_HOLD_VARIANCE + _FRAME_SECONDS / hold.seconds for hold in holds])

    def view(
        placement: Placement, channels: np.ndarray = alive
    ) -> tuple[np.ndarray, np.ndarray, float]:
        """The holds and the turned gestures, whitened, and the log volume that this takes away."""
        factor = gestures.factor(placement, channels)
        both = held, placement.mixing @ gestures.means
        seen, known = (whitened(x[:, channels].reshape(len(x), -1), factor) for x in both)
        return seen, known, float(np.log(np.diag(factor)).sum())

    def evidence(placement: Placement, channels: np.ndarray) -> float:
        """Quick: each hold goes to its nearest gesture, after a shift that all have in common."""
        seen, known, volume = view(placement, channels)
        for _ in range(3):
            distances = squared_distances(seen, known)
            fits = _log_density(
                distances, gestures.covariance[0, 0] + noise[:, None], seen.shape[1]
            )
            fits += allowed[:, :-1]
            known = known + 0.3 * (seen - known[fits.argmax(axis=1)]).sum(axis=0) / (len(seen) + 2)
        return float(fits.max(axis=1).sum() - _TEMPERING * len(seen) * volume)

    placements = ranked(equipment, alive, evidence)
    placements = [
        p for rank, p in enumerate(placements) if rank < _MOST_PLACEMENTS or not p.has_moved
    ]
    seen, known, volumes = map(np.array, zip(*map(view, placements), strict=True))
    none = np.zeros((len(holds), count))
    label_priors = np.stack(
        [label_prior(placement) if label_prior else none for placement in placements]
    )
    multiples, size_priors, losses = np.array(_SIZES).T
    which, size = (index.ravel() for index in np.indices((len(placements), len(_SIZES))))
    scores = size_priors[size] + np.array([p.log_prior for p in placements])[which]
    scores -= _TEMPERING * len(holds) * volumes[which]
    contrasts = known - known.mean(axis=1, keepdims=True)
    means = (known[which] - losses[size, None, None] * contrasts[which]).astype(np.float32)
    covariances = multiples[size, None, None] * gestures.covariance
    labels = np.full((len(which), len(holds)), _UNDECIDED)
    # Labelled and long holds say the most, so they come before the beam has narrowed.
    for h in sorted(range(len(holds)), key=lambda h: (holds[h].gesture is None, -holds[h].seconds)):
        errors = seen[which, h, None].astype(np.float32) - means
        distances = np.einsum("egd,egd->eg", errors, errors)
        variances = covariances.diagonal(0, 1, 2) + noise[h]
        stray = _log_density(distances.min(axis=1), _STRAY_VARIANCE, errors.shape[2])
        extended = (
            scores[:, None]
            + np.c_[_log_density(distances, variances, errors.shape[2]), stray]
            + allowed[h]
        )
        extended[:, :count] += _label_log_odds(labels, holds, h, count)
        extended[:, :count] += label_priors[which, h] * (holds[h].gesture is None)
        kept = np.argsort(-extended, axis=None)[:_BEAM]
        kept = kept[np.isfinite(extended.ravel()[kept])]
        parent, label = np.divmod(kept, count + 1)
        scores = extended.ravel()[kept]
        which = which[parent]
        size = size[parent]
        labels = labels[parent]
        labels[:, h], gesture = np.where(label == count, STRAY, label), np.minimum(label, count - 1)
        column = covariances[parent, gesture] * (label < count)[:, None]
        gain = column / variances[parent, gesture, None]
        means = (
            means[parent] + gain[:, :, None].astype(np.float32) * errors[parent, gesture][:, None]
        )
        covariances = covariances[parent] - gain[:, :, None] * column[:, None]
    weights = np.exp(scores - scores[0])
    today = np.stack([p.mixing @ gestures.means for p in placements])[which]
    for p in np.unique(which):
        moved = means[which == p] @ gestures.factor(placements[p], alive).T
        today[np.ix_(which == p, np.arange(count), alive)] = moved.reshape(
            *moved.shape[:2], alive.sum(), -1
        )
    return Drift(
        weights / weights.sum(), [placements[p] for p in which], multiples[size], today, labels
    )
