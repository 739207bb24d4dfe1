"""What the scores mean for someone who wants to use the model, and what to do about poor ones."""

import math
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from emgzoo.reports.results import BASELINES, TITLES, Result, grouped, mean_scores, median_result

# Rules of thumb: the scores from which a calibration is called good, and fair.
_BOUNDS = {
    "r": (0.8, 0.6),
    "balanced_accuracy": (0.9, 0.75),
    "force_r": (0.8, 0.6),
    "level_accuracy": (0.8, 0.6),
}
_USUAL_CLASSES = 8  # for which those of accuracy hold
GRADES = ("poor", "fair", "good")
_MUCH_WORSE = 0.15  # than the mean of all joints
_OFTEN = 0.15  # of a gesture's samples
_LATE_SECONDS = 0.2
_CLEARLY_BETTER = 0.01
_LEAST_REST_RECALL = 0.9
_LEAST_CONFIDENCE = 0.5
# As the readers name a joint where a file has the landmarks of several hands.
_OF_ONE_HAND = re.compile(r".+ (thumb|index|middle|ring|little)_(cmc|mcp|ip|pip|dip)")


@dataclass(frozen=True)
class Verdict:
    grade: str  # "good", "fair", "poor", or "doubtful" if the test had signal that the model knows
    text: str
    advice: list[str]


def _name(metric: str) -> str:
    return "r" if metric == "r" else TITLES[metric].lower()


def _bounds(metric: str, classes: int) -> tuple[float, float]:
    """Good and fair. A choice among n classes is log n choices of two, which must all be right."""
    choices = math.log(max(classes, _USUAL_CLASSES), _USUAL_CLASSES)
    good, fair = (b ** (choices if metric == "balanced_accuracy" else 1) for b in _BOUNDS[metric])
    return round(good, 2), round(fair, 2)


def grade_of(metric: str, score: float, classes: int) -> str:
    return GRADES[sum(score >= bound for bound in _bounds(metric, classes))]


def _classes(results: Sequence[Result]) -> int:
    """Those that were tested, for the median person."""
    counts = (np.sum(result.scores.get("confusion", [[0]]), axis=1) for result in results)
    return round(np.median(list(map(np.count_nonzero, counts))))


def _grades(results: Sequence[Result], mean: dict[str, float]) -> dict[str, str]:
    """One for each target. Levels that were only read off a force are none."""
    is_derived = "force_r" in mean and "force_level" not in results[0].traces
    return {
        metric: grade_of(metric, mean[metric], _classes(results))
        for metric in _BOUNDS
        if metric in mean and not (metric == "level_accuracy" and is_derived)
    }


def _against_guessing(results: Sequence[Result], mean: dict[str, float], metric: str) -> str:
    if metric == "r" and "rmse" in mean and mean.get("r2", 0) >= 0:
        traces = [r.traces["angles"] for r in results if r.traces.get("angles", {}).get("spread")]
        if traces:
            unit = f" {traces[0]['unit']}" if traces[0]["unit"] else ""
            still = np.mean([trace["spread"] for trace in traces])
            return (
                f" Its typical error is {mean['rmse']:.3g}{unit}, where always giving the mean "
                f"posture would err by {still:.3g}."
            )
    if metric == "balanced_accuracy" and (classes := _classes(results)):
        return f" Guessing would give {1 / classes:.2f} on these {classes} classes."
    return ""


def _weak_joints(result: Result) -> Iterator[str]:
    each, names = result.scores.get("r_per_joint", ()), result.traces.get("angles", {}).get("names")
    if names and (
        weak := [n for n, r in zip(names, each, strict=True) if r < np.mean(each) - _MUCH_WORSE]
    ):
        yield (
            f"Of the joints, it does worst on {', '.join(weak[:4])}. A weak joint needs a movement "
            "that bends it alone, and a sensor that works."
        )


def _confused_gestures(result: Result) -> Iterator[str]:
    counts = np.array(result.scores.get("confusion", [[0]]))
    shares = counts / np.maximum(counts.sum(axis=1, keepdims=True), 1) * (1 - np.eye(len(counts)))
    if shares.max() >= _OFTEN:
        true, taken = (
            result.confusion_names[i] for i in np.unravel_index(shares.argmax(), shares.shape)
        )
        yield (
            f"It takes gesture '{true}' for '{taken}' {shares.max():.0%} of the time. Make that "
            "gesture more distinctly, or leave it out. If the labels are cues that come before "
            "the movement, --settle 0.5 leaves out the time to react."
        )


def _advice(
    results: Sequence[Result], mean: dict[str, float], grades: dict[str, str]
) -> Iterator[str]:
    example = median_result(results)
    if not example.data_seconds:
        yield (
            "These scores are of the model as it was saved. If it was calibrated on this person "
            "another day, run emgzoo adapt; if not, emgzoo finetune."
        )
    elif (example.repetitions or 1) < 3:
        yield "Record every movement once or twice more, and calibrate on all. That helps most."
    if abs(mean.get("lag", 0.0)) >= _LATE_SECONDS:
        yield (
            f"The output fits best {abs(mean['lag']):.2f} s away from the measured angles. Check "
            "that the two clocks agree, and smooth less."
        )
    yield from _weak_joints(example)
    yield from _confused_gestures(example)
    joints = example.traces.get("angles", {}).get("names")
    if grades.get("r") == "poor" and joints and all(map(_OF_ONE_HAND.fullmatch, joints)):
        yield (
            "These angles are of one of two tracked hands, which may be the one without "
            "electrodes: MediaPipe's older API swaps left and right unless the picture is "
            "mirrored. Try the other hand in --angles."
        )
    # A broken signal spoils every target, and would not get half of many classes right.
    tells_many = _classes(results) > _USUAL_CLASSES and mean["balanced_accuracy"] >= 0.5
    if set(grades.values()) == {"poor"} and not tells_many:
        yield (
            "Run emgzoo inspect on the files. Look for dead or clipped channels, a wrong rate, and "
            "wrong columns. Then check that the electrodes sit firmly on the muscles."
        )


def _hazards(mean: dict[str, float]) -> Iterator[str]:
    """These are said however good the scores are."""
    if (recall := mean.get("rest_recall", 1.0)) < _LEAST_REST_RECALL:
        yield (
            f"It takes rest for a gesture {1 - recall:.0%} of the time, so a hand would move by "
            "itself. Record more rest, with the hand fully relaxed, or set min_confidence."
        )
    if "accuracy" not in mean and mean.get("confidence", 1.0) < _LEAST_CONFIDENCE:
        yield (
            f"Its mean confidence is only {mean['confidence']:.2f}, so much of the test is unlike "
            "the calibration. Calibrate on every movement that will be used, and run emgzoo adapt "
            "if the electrodes have moved."
        )


def judge(results: Sequence[Result], label: str, has_leak: bool = False) -> Verdict:
    """Of the row `label`, beside the best classical baseline that had the same data."""
    groups = grouped(results, "label")
    own, mean = groups[label], mean_scores(groups[label])
    grades = _grades(own, mean)
    is_off_scale = grades.get("r", "poor") != "poor" and mean.get("r2", 0) < 0
    grades |= {"r": "poor"} if is_off_scale else {}
    metric, grade = min(grades.items(), key=lambda item: GRADES.index(item[1]))
    good, _ = _bounds(metric, _classes(own))
    text = (
        f"on the test data its {_name(metric)} is {mean[metric]:.2f} ({label}), and we call {good} "
        f"or more good.{_against_guessing(own, mean, metric)}"
    )
    advice = list(_hazards(mean))
    if is_off_scale:
        text += " But its error is larger than that of always giving the mean posture."
        advice.append("It follows the movement on another scale; check the unit of the angles.")
    advice += _advice(own, mean, grades) if grade != "good" else ()
    rivals = [
        (mean_scores(group)[metric], group[0].method)
        for group in groups.values()
        if group[0].method in BASELINES and group[0].variant == own[0].variant and group is not own
        if metric in group[0].scores
    ]
    if rivals:
        theirs, name = max(rivals)
        text += f" The classical baseline {name} reaches {theirs:.2f} from the same data."
        if theirs > mean[metric] + _CLEARLY_BETTER:
            advice.append(
                "The baseline does better here, so compare other models of emgzoo models."
            )
    for other in [name for name in grades if name != metric]:
        text += f" Its {_name(other)} of {mean[other]:.2f} is {grades[other]}."
    if has_leak:
        fix = "Test on signal that the model was not calibrated on."
        return Verdict("doubtful", f"These scores are too high to trust: {text}", [fix])
    return Verdict(grade, f"This calibration is {grade}: {text}", advice)
