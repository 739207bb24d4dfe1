"""The placement and the channel gains that best explain signal without gestures to go by.

The remembered levels are summed up as a mixture of Gaussians. Today's movements need not be the
same ones, nor as frequent, so the mixture's weights are fitted along with the gains. Where today's
angles or force are known, they say which of the Gaussians each frame can belong to.
"""

from dataclasses import dataclass
from itertools import combinations

import numpy as np
from scipy.special import softmax

from emgzoo.adaptation.coverage import squared_distances, whitened
from emgzoo.adaptation.placements import Placement, ranked
from emgzoo.dsp.channels import to_logs, typical_values
from emgzoo.dsp.pipeline import Equipment

_CLUSTERS, _MOST_ROWS, _SEARCH_ROWS = 40, 3000, 300
_SEARCH_VALUES = 10_000  # a row of many channels says more
_NOISE_FLOOR = 0.1  # the least deviation of a logarithm
_INDEPENDENT_ROWS = 12  # what all of today's rows are worth against the prior
_SEARCH_STEPS, _FINAL_STEPS = 4, 30
_GAIN_SPREAD = 0.4  # the prior deviation of a gain's logarithm
_DECISIVE = 15.0  # log odds; within one sitting, another order of the channels gains up to 9
_MOST_SWAPPED = 16  # channels, since every pair is tried
_LEAST_VARIETY = 0.1  # of the remembered levels' variance
_FULL_COVERAGE = 0.5
OTHER_UNIT = 1.0  # the logarithm of a common gain that no change of effort explains
_TARGET_FLOOR = 0.15  # the least variance of a cluster's z-scored targets
_INDEPENDENT_TARGETS = 4  # joints move together, so many say little more than a few
_NEW_POSTURE = 2.5  # in variances, from every cluster


@dataclass(frozen=True)
class Fit:
    placement: Placement
    gains: np.ndarray  # (today's channels,)
    coverage: float  # the share of the remembered clusters that today's signal visits
    is_misfit: bool  # whether today's patterns over the channels are unlike the remembered ones
    has_swap: bool  # whether two channels fit far better in each other's place


def _thinned(rows: np.ndarray, count: int) -> np.ndarray:
    return rows[:: -(-len(rows) // count)]


class _Mixture:
    def __init__(self, levels: np.ndarray) -> None:
        self.typical = typical_values(levels[:, :, None])
        logs = to_logs(_thinned(levels, _MOST_ROWS), self.typical).astype(np.float64)
        self.centres = _thinned(logs[np.argsort(logs.mean(axis=1))], _CLUSTERS)
        for _ in range(10):
            nearest = squared_distances(logs, self.centres).argmin(axis=1)
            _, nearest, counts = np.unique(nearest, return_inverse=True, return_counts=True)
            self.centres = np.eye(len(counts))[nearest].T @ logs / counts[:, None]
        self._nearest = nearest
        residuals, self.shares = logs - self.centres[nearest], counts / len(logs)
        self.scatter = 2 * residuals.T @ residuals / len(logs) + _NOISE_FLOOR**2 * np.eye(
            logs.shape[1]
        )

    def cluster_priors(
        self, remembered: np.ndarray, today: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """From both days' targets: each row's log odds of each cluster, and if any is near."""
        remembered = _thinned(remembered, _MOST_ROWS)
        known, told = (~np.isnan(values).any(axis=1) for values in (remembered, today))
        cluster_priors = np.zeros((len(today), len(self.centres)))
        familiar = np.ones(len(today), bool)
        if known.any() and told.any():
            mean, spread = remembered[known].mean(axis=0), remembered[known].std(axis=0) + 1e-9
            before, now = (remembered[known] - mean) / spread, (today[told] - mean) / spread
            members = np.eye(len(self.centres))[self._nearest[known]].T + 1e-9
            members /= members.sum(axis=1, keepdims=True)
            centres = members @ before
            variances = (members @ before**2 - centres**2).mean(axis=1) + _TARGET_FLOOR
            far = squared_distances(now, centres) / (now.shape[1] * variances)
            size = min(now.shape[1], _INDEPENDENT_TARGETS)
            cluster_priors[told] = -0.5 * size * (far + np.log(variances))
            familiar[told] = far.min(axis=1) < _NEW_POSTURE
        return cluster_priors, familiar | ~familiar.any()

    def fit(
        self,
        levels: np.ndarray,
        cluster_priors: np.ndarray,
        alive: np.ndarray,
        placement: Placement,
        steps: int,
    ) -> tuple[float, np.ndarray, np.ndarray]:
        """The mean log likelihood, the live channels' gains, and each row's clusters."""
        order, levels = placement.order[alive], levels[:, alive].astype(np.float64)
        factor = np.linalg.cholesky(self.scatter[np.ix_(order, order)])
        centres = (self.centres @ placement.mixing.T)[:, alive]
        white_centres = whitened(centres, factor)
        gains, shares = np.ones(levels.shape[1]), self.shares
        expected = softmax(np.log(shares) + cluster_priors, axis=1).mean(axis=0) @ centres
        for _ in range(2):  # start as if the same movements had been made
            gains *= np.exp(
                np.clip(to_logs(levels / gains, self.typical).mean(axis=0) - expected, -9, 9)
            )
        for _ in range(steps):
            logs = to_logs(levels / gains, self.typical)
            distances = squared_distances(whitened(logs, factor), white_centres)
            joint = np.log(shares) + cluster_priors - 0.5 * distances
            belonging = softmax(joint, axis=1)
            shares = 0.7 * belonging.mean(axis=0) + 0.3 * self.shares
            gains *= np.exp(1.5 * (logs - belonging @ centres).mean(axis=0))
        likelihood = joint.max(axis=1) - np.log(belonging.max(axis=1))  # the logsumexp of `joint`
        return float(likelihood.mean() - np.log(np.diag(factor)).sum()), gains, belonging


def fit_gains(
    remembered: np.ndarray,
    today: np.ndarray,
    equipment: Equipment,
    alive: np.ndarray,
    targets: tuple[np.ndarray, np.ndarray],
) -> Fit:
    """Both signals are levels of (frames, channels). Their `targets` are NaN where unknown."""
    mixture, today = _Mixture(remembered), _thinned(today, _MOST_ROWS)
    cluster_priors, familiar = mixture.cluster_priors(targets[0], _thinned(targets[1], _MOST_ROWS))
    today, cluster_priors = today[familiar], cluster_priors[familiar]
    rows = min(_SEARCH_ROWS, max(_SEARCH_VALUES // len(alive), _CLUSTERS))
    few, few_priors = _thinned(today, rows), _thinned(cluster_priors, rows)

    def evidence(
        placement: Placement, channels: np.ndarray, swapped: tuple[int, ...] = ()
    ) -> float:
        levels = few.copy()
        levels[:, swapped] = few[:, swapped[::-1]]
        likelihood, gains, _ = mixture.fit(levels, few_priors, channels, placement, _SEARCH_STEPS)
        return (
            _INDEPENDENT_ROWS * likelihood
            - 0.5 * np.log(gains).var() * len(gains) / _GAIN_SPREAD**2
            - _DECISIVE * placement.is_guess
        )

    placement, gains = ranked(equipment, alive, evidence)[0], np.ones(len(alive))
    pairs = combinations(np.flatnonzero(alive).tolist(), 2) if len(alive) <= _MOST_SWAPPED else ()
    to_beat = evidence(placement, alive) + _DECISIVE
    has_swap = any(evidence(placement, alive, pair) > to_beat for pair in pairs)
    _, gains[alive], chances = mixture.fit(today, cluster_priors, alive, placement, _FINAL_STEPS)
    visits = chances.mean(axis=0) + 1e-12
    coverage = float(np.mean(visits > 0.2 * mixture.shares))
    seen = chances.T @ to_logs(today / gains, mixture.typical) / (len(today) * visits[:, None])
    is_misfit = not placement.fits(seen, mixture.centres, visits, alive)
    # Rest can fill many of the clusters, yet signal that hardly varies shows no movement.
    before, now = (
        to_logs(x, typical_values(x[:, :, None]))[:, alive].var(axis=0).sum()
        for x in (remembered, today)
    )
    coverage *= bool(now >= _LEAST_VARIETY * before)
    # Gains can make any one movement look like any other, so few movements move them little.
    common = np.median(gains[alive])
    common = common if abs(np.log(common)) > OTHER_UNIT else 1.0
    gains[alive] = common * (gains[alive] / common) ** min(1.0, (coverage / _FULL_COVERAGE) ** 2)
    return Fit(placement, gains, coverage, is_misfit, has_swap)
