"""One self-contained HTML page of results: no scripts, and nothing fetched."""

import base64
import io
import math
import warnings
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from html import escape
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from emgzoo import plots
from emgzoo.files import write_text
from emgzoo.metrics.summary import headline
from emgzoo.study import results as tally
from emgzoo.study.paper import Paper
from emgzoo.study.results import TITLES, Result
from emgzoo.study.statistics import Analysis, analyse
from emgzoo.study.tables import Table
from emgzoo.version import __version__

_MOST_DOTTED = 8
_SCORING = (
    "Each test stretch starts cold, each prediction holds until the next, and every sample is "
    "scored. Scores are taken per joint, then per subject, then averaged. For angles, lag is the "
    "shift in time at which r is highest, and jitter is the output's shake at rest as a share of "
    "each joint's range."
)


def _paragraph(text: str, style: str = "") -> str:
    return f'<p class="{style}">{escape(text)}</p>'


def _table(table: Table) -> str:
    return f'<div class="scroll">{table.html()}</div>'


def _image(figure: Figure, description: str) -> str:
    png = io.BytesIO()
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph")  # a name in a script that the font lacks
        figure.savefig(png, format="png", dpi=130)
    encoded = base64.b64encode(png.getvalue()).decode()
    return f'<img alt="{escape(description)}" src="data:image/png;base64,{encoded}">'


def _budget_axis(results: Sequence[Result]) -> tuple[str, str]:
    each = [result.data_seconds / result.repetitions for result in results if result.repetitions]
    if len({result.repetitions for result in results} - {None}) < 2:
        return "data_seconds", "seconds of calibration recording"
    return "repetitions", f"calibration repetitions ({np.mean(each):.0f} s of recording each)"


@dataclass
class Report:
    title: str
    results: Sequence[Result]
    protocol: Sequence[str]
    featured: str | None = None  # the method whose traces are shown; by default the best
    cautions: list[str] = field(default_factory=list)
    correction: str = "holm"
    reference: str | None = None
    paper: Paper | None = None

    @property
    def metric(self) -> str:
        return headline(self.results[0].scores)

    def _beside_the_paper(self) -> list[str]:
        if not self.paper:
            return []
        table = _table(self.paper.table(self.results))
        return ["<h2>Beside the paper</h2>", _paragraph(self.paper.caption), table]

    def _by_label(self, results: Sequence[Result]) -> dict[str, dict[str, float]]:
        scored = [result for result in results if self.metric in result.scores]
        return {
            label: {s: means[self.metric] for s, means in tally.subject_means(group).items()}
            for label, group in tally.grouped(scored, "label").items()
        }

    def _compared(self) -> dict[str, dict[str, float]]:
        return self._by_label([result for result in self.results if result.snr_db is None])

    def analysis(self) -> Analysis:
        return analyse(
            self._compared() or self._by_label(self.results), self.correction, self.reference
        )

    def _curves(self, noise: bool) -> Iterator[str]:
        scored = [result for result in self.results if self.metric in result.scores]
        chosen = [result for result in scored if (result.snr_db is not None) == noise]
        if noise:  # in a study, the noise-free point is the same method without `snr_db`
            lacking = {r.method for r in chosen} - {
                r.method for r in chosen if r.snr_db == math.inf
            }
            clean = [r for r in scored if r.snr_db is None and r.method in lacking]
            chosen += [replace(result, snr_db=math.inf) for result in clean]
        key, x_label = ("snr_db", "signal-to-noise ratio (dB)") if noise else _budget_axis(chosen)
        curves, levels = {}, {}
        for method, group in tally.grouped(chosen, "method").items():
            variants = tally.grouped(group, "variant").values()
            xs = [round(float(np.mean([getattr(r, key) or 0 for r in v])), 1) for v in variants]
            ys = [tally.mean_scores(variant)[self.metric] for variant in variants]
            if xs == [0] and not noise:
                levels[method] = ys[0]
            elif len(set(xs)) == len(xs):
                curves[method] = sorted(zip(xs, ys, strict=True))
        if any(len(points) > 1 for points in curves.values()):
            heading = "Robustness to noise" if noise else "Calibration curve"
            yield f"<h2>{heading}</h2>"
            yield _image(plots.curve_figure(curves, levels, x_label, TITLES[self.metric]), heading)

    def _subjects(self) -> Iterator[str]:
        scores = self._by_label(self.results)
        people = list(tally.grouped(self.results, "subject"))
        if len(people) < 2:
            return
        yield f"<h2>{TITLES[self.metric]} for each subject</h2>"
        if len(scores) <= _MOST_DOTTED:
            yield _image(plots.dots_figure(scores, TITLES[self.metric]), "Scores by subject")
        rows = [[label, *map(by_subject.get, people)] for label, by_subject in scores.items()]
        yield _table(Table(["Method", *people], rows))
        analysis = self.analysis()
        if analysis.findings:
            yield f"<h2>Statistics of {TITLES[self.metric]} over subjects</h2>"
        for finding in analysis.findings:
            yield _paragraph(finding, "warning" * finding.startswith("Too few"))
        yield from (_table(table) for table in (analysis.means, analysis.pairs) if table)

    def _joints(self) -> Iterator[str]:
        names: list[str] = next(
            (r.traces["angles"]["names"] for r in self.results if "angles" in r.traces), []
        )
        alike = [
            r for r in self.results if names and len(r.scores.get("r_per_joint", ())) == len(names)
        ]
        if alike:
            rows = [
                [label, *np.mean([r.scores["r_per_joint"] for r in group], axis=0).tolist()]
                for label, group in tally.grouped(alike, "label").items()
            ]
            yield "<h2>r for each joint</h2>"
            yield _table(Table(["Method", *names], rows))

    def _example(self) -> Iterator[str]:
        """Of the featured method, the median subject: neither the best case nor the worst."""
        candidates = [r for r in self.results if r.method == self.featured and r.snr_db is None]
        scores = self._by_label(candidates or self.results)
        label = max(scores, key=lambda name: float(np.mean(list(scores[name].values()))))
        group = sorted(
            tally.grouped(self.results, "label")[label], key=lambda r: r.scores[self.metric]
        )
        example = group[(len(group) - 1) // 2]
        whose = f"subject: {example.subject}" + ", the median one" * (len(scores[label]) > 2)
        yield "<h2>Predicted against measured</h2>"
        yield _paragraph(f"{label}; {whose}. Test stretches are laid end to end.", "quiet")
        for name, trace in example.traces.items():
            time, predicted, true = (np.array(trace[key]) for key in ("time", "predicted", "true"))
            figure = plots.trace_figure(time, predicted, true, trace["names"], trace["unit"])
            yield _image(figure, name)
        if "confusion" in example.scores:
            known = {"-1": "withheld"} | example.gesture_names
            labels = [known.get(str(i), str(i)) for i in example.scores["confusion_labels"]]
            yield "<h2>Confusion matrix</h2>"
            yield _paragraph(f"{label}; {whose}.", "quiet")
            yield _image(plots.confusion_figure(example.scores["confusion"], labels), "Confusion")

    def _look_ahead(self) -> list[str]:
        ahead = {r.method: r.look_ahead for r in self.results if r.look_ahead}
        return [f"{name} looks {s:g} s ahead, so it cannot run live." for name, s in ahead.items()]

    def html(self) -> str:
        causal = [] if self._look_ahead() else ["No method looks ahead: all are causal."]
        parts = [
            f"<h1>{escape(self.title)}</h1>",
            _paragraph(f"Made with emgzoo {__version__}", "quiet"),
            *(_paragraph(text, "warning") for text in (*self.cautions, *self._look_ahead())),
            "<h2>Summary</h2>",
            _table(tally.summary_table(self.results)),
            *self._beside_the_paper(),
            *self._curves(noise=False),
            *self._curves(noise=True),
            *self._example(),
            *self._subjects(),
            *self._joints(),
            "<h2>Protocol</h2>",
            *map(_paragraph, (*self.protocol, _SCORING, *causal)),
        ]
        style = Path(__file__).with_suffix(".css").read_text(encoding="utf-8")
        return (
            '<!doctype html><html lang="en"><head><meta charset="utf-8">'
            '<meta name="viewport" content="width=device-width, initial-scale=1">'
            f"<title>{escape(self.title)}</title><style>{style}</style></head>"
            f"<body><main>{''.join(parts)}</main></body></html>\n"
        )

    def write(self, folder: Path) -> Path:
        """The page, and its tables in each format."""
        tally.summary_table(self.results).write(folder, "summary")
        write_text(folder / "results.csv", tally.every_result_table(self.results).csv())
        if self.paper:
            self.paper.table(self.results).write(folder, "paper")
        if pairs := self.analysis().pairs:
            pairs.write(folder, "statistics")
        write_text(folder / "report.html", self.html())
        return folder / "report.html"
