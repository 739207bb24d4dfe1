"""One method's result on one person: the unit of every table, test and report."""

from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from operator import neg, pos
from typing import Any

import numpy as np

from emgzoo.metrics.summary import Scores, average, headline, numbers
from emgzoo.recording.arrays import NO_LABEL
from emgzoo.recording.naming import motions_of, unit_ratio
from emgzoo.storage.tables import Table

BASELINES = ("ridge", "extra-trees", "random-forest", "lda", "plain-lda", "svm")
TITLES = {
    "r": "r",
    "rmse": "RMSE",
    "nrmse": "NRMSE",
    "r2": "R²",
    "curvature": "Curvature",
    "lag": "Lag (s)",
    "jitter": "Jitter",
    "accuracy": "Accuracy",
    "balanced_accuracy": "Balanced accuracy",
    "accuracy_without_rest": "Accuracy without rest",
    "rest_recall": "Rest recall",
    "level_accuracy": "Level accuracy",
    "force_rmsd": "Force RMSD",
    "force_r": "Force r",
    "confidence": "Confidence",
}

MEANINGS = {
    "r": "The correlation between the predicted and the measured angle, averaged over the joints. "
    "1 is perfect and 0 is chance. It ignores a wrong offset or scale.",
    "rmse": "The typical error of an angle: the root of the mean squared error, in its own unit.",
    "nrmse": "RMSE as a share of each joint's range.",
    "r2": "The share of each joint's variance that is explained. Below 0, always giving the mean "
    "posture would be better.",
    "curvature": "How sharply the output bends from one prediction to the next. Lower is smoother.",
    "lag": "How late the output is: the shift in time at which r is highest.",
    "jitter": "How much the output shakes while the hand rests, as a share of each joint's range.",
    "accuracy": "The share of samples that are given the right gesture.",
    "balanced_accuracy": "The mean of each gesture's own accuracy, so that long rests do not count "
    "for more.",
    "accuracy_without_rest": "The share of the movements' samples that are given the right "
    "gesture. Rest is still among the answers, and is wrong there.",
    "rest_recall": "The share of rest that is given no gesture. In the remainder, a hand would "
    "move by itself.",
    "level_accuracy": "The share of samples that are given the right force level.",
    "force_rmsd": "The typical error of the force: the root of the mean squared error.",
    "force_r": "The correlation between the predicted and the measured force.",
    "confidence": "The mean confidence, from 0 to 1. For angles and force it says how like the "
    "calibration the signal is, and below 0.5 it is unlike. For a gesture it is its probability.",
}
_TARGET_WITH_THE_UNIT = {"rmse": "angles", "force_rmsd": "force"}
_LOWER = ("rmse", "nrmse", "curvature", "jitter", "force_rmsd", "force_rmsd_within_windows")
Merit = Callable[[float], float]  # of a score: the highest is the best
# Confidence has no best, since a model can be sure and wrong.
MERITS: dict[str, Merit] = {
    **{name: pos for name in (*TITLES, "r_joints_pooled") if name != "confidence"},
    **dict.fromkeys(_LOWER, neg),
    "lag": lambda seconds: -abs(seconds),
}


class Leak(str):
    """A caution that the test holds signal which the model knows. It makes a verdict doubtful."""


@dataclass
class Result:
    """Everything here is plain data, which a study stores."""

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

    def __post_init__(self) -> None:
        if "confusion" in self.scores:  # here, so that a stored result has them too
            self.scores = self.scores | self._scores_around_rest()

    def _scores_around_rest(self) -> Scores:
        """A withheld prediction moves nothing, and so counts as rest here."""
        labels, counts = self.scores["confusion_labels"], np.array(self.scores["confusion"])
        named = {i: self.gesture_names.get(str(i), str(i)) for i in labels if i != NO_LABEL}
        moves = np.isin(labels, list(motions_of(named)))
        rest, moving, scores = counts[~moves], counts[moves], {}
        if rest.any():
            scores["rest_recall"] = float(rest[:, ~moves].sum() / rest.sum())
        if rest.any() and moving.any():
            scores["accuracy_without_rest"] = float(moving[:, moves].trace() / moving.sum())
        return scores

    @property
    def label(self) -> str:
        return f"{self.method}, {self.variant}" if self.variant else self.method

    @property
    def confusion_names(self) -> list[str]:
        known = {"-1": "withheld"} | self.gesture_names
        return [known.get(str(label), str(label)) for label in self.scores["confusion_labels"]]


def median_result(results: Sequence[Result]) -> Result:
    """Neither the best case nor the worst."""
    ranked = sorted(results, key=lambda result: result.scores[headline(result.scores)])
    return ranked[(len(ranked) - 1) // 2]


def _units(metric: str, results: Sequence[Result]) -> set[str | None]:
    target = _TARGET_WITH_THE_UNIT.get(metric, "")
    return {r.traces[target]["unit"] for r in results if target in r.traces and metric in r.scores}


def title_with_unit(metric: str, results: Sequence[Result]) -> str:
    units = _units(metric, results)
    return f"{TITLES[metric]} ({units.pop()})" if len(units) == 1 and any(units) else TITLES[metric]


def grouped(results: Sequence[Result], key: str) -> dict[str, list[Result]]:
    groups = defaultdict(list)
    for result in results:
        groups[getattr(result, key)].append(result)
    return dict(groups)


def of_the_same_people(
    results: Sequence[Result], featured: str | None = None
) -> tuple[list[Result], list[str]]:
    """Those whose means can stand side by side, and sentences on the others.

    A method that lacks a subject of the featured one gives way. So do the rows with the fewest
    subjects, if no subject is in every row.
    """
    people = {name: {r.subject for r in own} for name, own in grouped(results, "method").items()}
    whole = [r for r in results if people[r.method] >= people.get(featured or "", set())]
    rows = {label: {r.subject for r in own} for label, own in grouped(whole, "label").items()}
    while rows and not set.intersection(*rows.values()):
        del rows[min(reversed(rows), key=lambda label: len(rows[label]))]
    shared = [s for s in grouped(results, "subject") if all(s in own for own in rows.values())]
    lacking = [s for s in grouped(results, "subject") if s not in shared]
    sentences = [
        f"The means are over the {len(shared)} of {len(shared + lacking)} subjects whom every "
        f"method has, without {', '.join(lacking)}. results.csv has every result."
    ] * bool(lacking)
    dropped = (label for label in grouped(results, "label") if label not in rows)
    sentences += [f"{label} lacks some subjects, so only results.csv has it." for label in dropped]
    return [r for r in results if r.label in rows and r.subject in shared], sentences


def in_the_same_units(results: list[Result]) -> tuple[list[Result], list[str]]:
    """Without the scores whose mean would mix units, and sentences on those."""
    sentences = []
    for metric in _TARGET_WITH_THE_UNIT:
        units = sorted(filter(None, _units(metric, results)))
        if any(unit_ratio(unit, units[0]) != 1 for unit in units):
            mixed = (metric, "curvature") if metric == "rmse" else metric
            kept = ({k: v for k, v in r.scores.items() if not k.startswith(mixed)} for r in results)
            results = [replace(r, scores=own) for r, own in zip(results, kept, strict=True)]
            sentences.append(
                f"The data is in {' and '.join(units)}, so only results.csv has {TITLES[metric]}."
            )
    return results, sentences


def subject_means(results: Sequence[Result]) -> dict[str, dict[str, float]]:
    """Seeds are averaged first: a second seed is not a second person."""
    people = grouped(results, "subject")
    return {subject: average([r.scores for r in seeds]) for subject, seeds in people.items()}


def mean_scores(results: Sequence[Result]) -> dict[str, float]:
    return average(list(subject_means(results).values()))


def by_label(results: Sequence[Result], metric: str) -> dict[str, dict[str, float]]:
    """Each row's score for each subject."""
    scored = [result for result in results if metric in result.scores]
    return {
        label: {subject: means[metric] for subject, means in subject_means(group).items()}
        for label, group in grouped(scored, "label").items()
    }


def shown_metrics(results: Sequence[Result]) -> list[str]:
    return [name for name in TITLES if any(name in result.scores for result in results)]


def scores_table(scores: Scores) -> Table:
    """One row, for a model's card."""
    shown = [name for name in TITLES if name in scores]
    return Table([TITLES[name] for name in shown], [[scores[name] for name in shown]])


def summary_table(results: Sequence[Result], costs: bool = True, units: bool = True) -> Table:
    """Without `units`, the titles are the same for all data, as programs that read them need."""
    metrics, rows = shown_metrics(results), []
    for label, group in grouped(results, "label").items():
        means = mean_scores(group)
        seconds = np.mean([(r.data_seconds, r.fit_seconds) for r in group], axis=0)
        people = len(grouped(group, "subject"))
        rows.append(
            [label, people, *map(means.get, metrics), round(seconds[0]), f"{seconds[1]:.1f}"]
        )
    named = (title_with_unit(name, results) if units else TITLES[name] for name in metrics)
    titles = ["Method", "Subjects", *named, "Data (s)", "Fit (s)"]
    return Table(titles, rows) if costs else Table(titles[:-2], [row[:-2] for row in rows])


def every_result_table(results: Sequence[Result]) -> Table:
    metrics = list(dict.fromkeys(name for result in results for name in numbers(result.scores)))
    fixed = ["method", "variant", "subject", "seed", "repetitions", "data_seconds", "fit_seconds"]
    rows = [[*(getattr(r, key) for key in fixed), *map(r.scores.get, metrics)] for r in results]
    return Table([*fixed, *metrics], rows)
