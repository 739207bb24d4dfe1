"""One method's result on one person: the unit of every table, test and report."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from emgzoo.metrics.summary import Scores, average, numbers
from emgzoo.recording import Recording
from emgzoo.study.scoring import Scored
from emgzoo.study.tables import Table

TITLES = {
    "r": "r",
    "nrmse": "NRMSE",
    "r2": "R²",
    "curvature": "Curvature",
    "lag": "Lag (s)",
    "jitter": "Jitter",
    "accuracy": "Accuracy",
    "balanced_accuracy": "Balanced accuracy",
    "level_accuracy": "Level accuracy",
    "force_rmsd": "Force RMSD",
    "force_r": "Force r",
}


@dataclass
class Result:
    method: str  # what is compared, budget aside
    subject: str
    scores: Scores
    variant: str = ""  # tells apart the rows of one method, such as its budgets
    seed: int = 0
    repetitions: int | None = None
    data_seconds: float = 0.0  # of recording that it was fitted on
    fit_seconds: float = 0.0
    look_ahead: float = 0.0
    snr_db: float | None = None
    traces: dict[str, dict[str, Any]] = field(default_factory=dict)
    gesture_names: dict[str, str] = field(default_factory=dict)

    @classmethod
    def of(
        cls, method: str, subject: str, scored: Scored, used: Sequence[Recording], **details: Any
    ) -> "Result":
        marked = [np.unique(r.repetition) for r in used if r.repetition is not None]
        return cls(
            method,
            subject,
            **vars(scored),
            repetitions=len(np.unique(np.concatenate(marked))) if marked else None,
            data_seconds=sum(recording.seconds for recording in used),
            **details,
        )

    @property
    def label(self) -> str:
        return f"{self.method}, {self.variant}" if self.variant else self.method


def grouped(results: Sequence[Result], key: str) -> dict[str, list[Result]]:
    groups = defaultdict(list)
    for result in results:
        groups[getattr(result, key)].append(result)
    return dict(groups)


def subject_means(results: Sequence[Result]) -> dict[str, dict[str, float]]:
    """Seeds are averaged first: a second seed is not a second person."""
    people = grouped(results, "subject")
    return {subject: average([r.scores for r in seeds]) for subject, seeds in people.items()}


def mean_scores(results: Sequence[Result]) -> dict[str, float]:
    return average(list(subject_means(results).values()))


def shown_metrics(results: Sequence[Result]) -> list[str]:
    return [name for name in TITLES if any(name in result.scores for result in results)]


def summary_table(results: Sequence[Result], costs: bool = True) -> Table:
    metrics, rows = shown_metrics(results), []
    for label, group in grouped(results, "label").items():
        means = mean_scores(group)
        seconds = np.mean([(r.data_seconds, r.fit_seconds) for r in group], axis=0)
        people = len(grouped(group, "subject"))
        rows.append(
            [label, people, *map(means.get, metrics), round(seconds[0]), f"{seconds[1]:.1f}"]
        )
    titles = ["Method", "Subjects", *(TITLES[name] for name in metrics), "Data (s)", "Fit (s)"]
    return Table(titles, rows) if costs else Table(titles[:-2], [row[:-2] for row in rows])


def every_result_table(results: Sequence[Result]) -> Table:
    metrics = list(dict.fromkeys(name for result in results for name in numbers(result.scores)))
    fixed = ["method", "variant", "subject", "seed", "repetitions", "data_seconds", "fit_seconds"]
    rows = [[*(getattr(r, key) for key in fixed), *map(r.scores.get, metrics)] for r in results]
    return Table([*fixed, *metrics], rows)
