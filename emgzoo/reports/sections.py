"""The sections of a report's page, each as pieces of HTML and pictures."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial
from itertools import groupby
from typing import Any

import numpy as np

from emgzoo.errors import first_few
from emgzoo.metrics.summary import average
from emgzoo.plots.scores import comparison_figure, confusion_figure, curve_figure, dots_figure
from emgzoo.plots.traces import Line, Panel, compared_panels, panels_figure
from emgzoo.recording.arrays import truth_of
from emgzoo.reports import page, results as tally
from emgzoo.reports.explanation import Explanation
from emgzoo.reports.page import Part, Picture
from emgzoo.reports.replay import replay
from emgzoo.reports.results import TITLES, Result
from emgzoo.reports.statistics import Analysis
from emgzoo.storage.tables import Table

_MOST_DOTTED = 8


def _budget_axis(results: Sequence[Result]) -> tuple[str, str]:
    each = [result.data_seconds / result.repetitions for result in results if result.repetitions]
    if len({result.repetitions for result in results} - {None}) < 2:
        return "data_seconds", "seconds of calibration recording"
    return "repetitions", f"calibration repetitions ({np.mean(each):.0f} s of recording each)"


def comparison(results: Sequence[Result], metric: str) -> Iterator[Part]:
    scores = tally.by_label(results, metric)
    each = {label: list(by_subject.values()) for label, by_subject in scores.items()}
    yield Picture(
        "comparison", "Scores by method", partial(comparison_figure, each, TITLES[metric])
    )


def curves(results: Sequence[Result], metric: str, noise: bool) -> Iterator[Part]:
    scored = [result for result in results if metric in result.scores]
    chosen = [result for result in scored if (result.snr_db is not None) == noise]
    if noise:  # in a study, the noise-free point is the same method without `snr_db`
        lacking = {r.method for r in chosen} - {r.method for r in chosen if r.snr_db == math.inf}
        clean = [r for r in scored if r.snr_db is None and r.method in lacking]
        chosen += [replace(result, snr_db=math.inf) for result in clean]
    key, x_label = ("snr_db", "signal-to-noise ratio (dB)") if noise else _budget_axis(chosen)
    lines, levels = {}, {}
    for method, group in tally.grouped(chosen, "method").items():
        variants = tally.grouped(group, "variant").values()
        xs = [round(float(np.mean([getattr(r, key) or 0 for r in v])), 1) for v in variants]
        ys = [tally.mean_scores(variant)[metric] for variant in variants]
        if xs == [0] and not noise:
            levels[method] = ys[0]
        elif len(set(xs)) == len(xs):
            lines[method] = sorted(zip(xs, ys, strict=True))
    if any(len(points) > 1 for points in lines.values()):
        heading = "Robustness to noise" if noise else "Calibration curve"
        yield page.heading(heading)
        draw = partial(curve_figure, lines, levels, x_label, TITLES[metric])
        yield Picture("noise" if noise else "calibration-curve", heading, draw)


def subjects(results: Sequence[Result], metric: str, analysis: Analysis) -> Iterator[Part]:
    scores = tally.by_label(results, metric)
    people = list(tally.grouped(results, "subject"))
    if len(people) < 2:
        return
    yield page.heading(f"{TITLES[metric]} for each subject")
    if len(scores) <= _MOST_DOTTED:
        yield Picture("subjects", "Scores by subject", partial(dots_figure, scores, TITLES[metric]))
    rows = [[label, *map(by_subject.get, people)] for label, by_subject in scores.items()]
    yield page.table(Table(["Method", *people], rows))
    if analysis.findings:
        yield page.heading(f"Statistics of {TITLES[metric]} over subjects")
    for finding in analysis.findings:
        yield page.paragraph(finding, "warning" * finding.startswith("Too few"))
    yield from (page.table(table) for table in (analysis.means, analysis.pairs) if table)


def _by_joint(result: Result) -> dict[str, float]:
    """By name, since people's joints may be in different orders."""
    names = result.traces.get("angles", {}).get("names", ())
    return dict(zip(names, result.scores.get("r_per_joint", ()), strict=False))


def joints(results: Sequence[Result]) -> Iterator[str]:
    rows = tally.grouped(list(filter(_by_joint, results)), "label")
    people = (tally.grouped(row, "subject").values() for row in rows.values())
    if means := [average([average(list(map(_by_joint, s))) for s in own]) for own in people]:
        names = dict.fromkeys(name for row in means for name in row)
        yield page.heading("r for each joint")
        cells = [[name, *(row.get(name) for row in means)] for name in names]
        yield page.table(Table(["Joint", *rows], cells))


def _stretches_shown(trace: dict[str, Any]) -> str:
    folders = {source.rpartition("/")[0] for source, *_ in trace["pieces"]}
    folder = folders.pop() if len(folders) == 1 else ""
    files = []
    for source, pieces in groupby(trace["pieces"], lambda piece: piece[0]):
        spans = [f"{start:.1f} to {start + length:.1f}" for _, start, length in pieces]
        files.append(f"{source.removeprefix(f'{folder}/')} at {first_few(spans, 8)} s")
    joined = ", laid end to end between dotted lines" * (len(trace["pieces"]) > 1)
    listed = "; ".join(files[:8]) + f"; and {len(files) - 8} more" * (len(files) > 8)
    return f"This shows test data{f' from {folder}' * bool(folder)}{joined}: {listed}."


def example(results: Sequence[Result]) -> Iterator[Part]:
    """The traces and the confusion matrix of the median subject of one row."""
    shown = tally.median_result(results)
    people = len(tally.grouped(results, "subject"))
    whose = f"{shown.label}; subject: {shown.subject}" + ", the median one" * (people > 2)
    truth = truth_of(shown.traces.get("angles", {}).get("unit"))
    yield page.heading(f"Predicted against {truth}")
    for name, trace in shown.traces.items():
        time, predicted, true = (np.array(trace[key]) for key in ("time", "predicted", "true"))
        unit = f" ({trace['unit']})" if trace["unit"] else ""
        titles = [f"{column}{unit}" for column in trace["names"] or ()] or [trace["unit"]]
        words = {int(i): word for i, word in shown.gesture_names.items() if name == "gesture"}
        cuts = np.cumsum([length for *_, length in trace["pieces"]])[:-1].tolist()
        panels = compared_panels(time, predicted, true, titles, words, truth)
        if "confidence" in trace:
            line = Line("predicted", time, np.array(trace["confidence"]))
            panels.append(Panel("confidence", [line]))
        yield page.paragraph(f"{whose}. {_stretches_shown(trace)}", "quiet")
        if name == "angles":
            yield from replay(shown)
        draw = partial(panels_figure, panels, cuts=cuts)
        yield Picture(f"predicted-{name.replace('_', '-')}", name, draw)
    if "confusion" in shown.scores:
        yield page.heading("Confusion matrix")
        yield page.paragraph(
            f"{whose}. Each row shows what one gesture was taken for, in per cent.", "quiet"
        )
        draw = partial(confusion_figure, shown.scores["confusion"], shown.confusion_names)
        yield Picture("confusion", "Confusion", draw)


def explanation(found: Explanation, shown: Result) -> Iterator[Part]:
    yield page.heading("What each channel and the past contribute")
    yield page.paragraph(f"{shown.label}; subject: {shown.subject}; on the test data.", "quiet")
    yield Picture("explanation", "Channels and the past", found.plot)
    yield found._repr_html_()
