"""Results as a table, a verdict and one self-contained HTML page that fetches nothing."""

import os
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property, partial
from pathlib import Path
from typing import Any

import numpy as np

from emgzoo.errors import EmgzooError, unknown
from emgzoo.metrics.summary import HEADLINES, headline
from emgzoo.recording.tables import data_frame
from emgzoo.reports import latex, page, results as tally, sections
from emgzoo.reports.explanation import Explanation
from emgzoo.reports.folder import replace_report
from emgzoo.reports.paper import Paper
from emgzoo.reports.results import MEANINGS, TITLES, Leak, Result
from emgzoo.reports.statistics import Analysis, analyse
from emgzoo.reports.verdict import Verdict, judge
from emgzoo.storage.files import PathLike, new_folder, write_bytes
from emgzoo.storage.tables import Table
from emgzoo.version import __version__

_SCORING = (
    "Each test stretch is decoded with no memory of what came before it. Each prediction holds "
    "until the next, and every sample is scored. Scores are taken for each joint, then for each "
    "subject, and then averaged."
)
_PUBLISHED = (
    "The following figures are their authors' own, and were not measured here. On the same data, "
    "a protocol can move a score more than a method does, so they do not rank against ours."
)
_COSTS = {
    "Data (s)": "The length of the recording that was calibrated on.",
    "Fit (s)": "The time that calibrating took on this computer.",
}


def _look_ahead_warnings(results: Sequence[Result]) -> list[str]:
    """One sentence for all the methods that look equally far ahead."""
    sentences = []
    for seconds in sorted({result.look_ahead for result in results} - {0}):
        names = list(dict.fromkeys(r.method for r in results if r.look_ahead == seconds))
        verb, subject = ("looks", "it") if len(names) == 1 else ("look", "they")
        sentences.append(
            f"{', '.join(names)} {verb} {seconds:g} s ahead, so {subject} cannot run live."
        )
    return sentences


@dataclass(repr=False)
class Report:
    """What `emgzoo.evaluate` returns. It prints as a table, which a notebook draws."""

    title: str
    results: Sequence[Result]
    protocol: Sequence[str]
    featured: str | None = None  # the method that is judged and drawn; in a study there is none
    cautions: list[str] = field(default_factory=list)
    notes: Sequence[str] = ()  # on how the files were read
    # By subject, of the featured method. Only a page needs one, so none is called before.
    explainers: Mapping[str, Callable[[], Explanation]] = field(default_factory=dict)
    correction: str = "holm"
    reference: str | None = None
    paper: Paper | None = None
    published: Sequence[str] = ()  # sentences on other people's figures
    releases: Sequence[str] = (__version__,)  # that made the results

    def __post_init__(self) -> None:
        self.protocol = list(dict.fromkeys(self.protocol))
        shared, uneven = tally.of_the_same_people(self.results, self.featured)
        self.compared, mixed = tally.in_the_same_units(shared)  # what means are taken of
        cautions = [*self.cautions, *uneven, *mixed, *_look_ahead_warnings(self.results)]
        self.cautions = list(dict.fromkeys(cautions))

    def __getstate__(self) -> dict[str, Any]:
        """A copy, as one from another process, has the explanation and not the models."""
        return vars(self) | {"explainers": {}, "_explanation": self._explanation}

    @property
    def _metric(self) -> str:
        """One that every method has, since a baseline may learn more targets than a model."""
        shared = (name for name in HEADLINES if all(name in r.scores for r in self.compared))
        return next(shared, headline(self.compared[0].scores))

    def _without_noise(self) -> Sequence[Result]:
        return [result for result in self.compared if result.snr_db is None] or self.compared

    def _featured_label(self) -> str:
        """The featured method with the most calibration data, or else the best row."""
        candidates = self._without_noise()
        if own := [result for result in candidates if result.method == self.featured]:
            return own[-1].label
        scores = tally.by_label(candidates, self._metric)
        return max(scores, key=lambda label: float(np.mean(list(scores[label].values()))))

    def _featured_results(self) -> list[Result]:
        return tally.grouped(self.compared, "label")[self._featured_label()]

    @cached_property
    def _explanation(self) -> list[page.Part]:
        """The page's section, for the subject whose traces are shown."""
        shown = tally.median_result(self._featured_results())
        if shown.subject not in self.explainers:
            return []
        try:
            return list(sections.explanation(self.explainers[shown.subject](), shown))
        except EmgzooError as error:  # the scores are worth a page without it
            return [page.paragraph(f"The channels could not be explained: {error}.", "quiet")]

    def scores(self, row: str | None = None) -> dict[str, float]:
        """Give the scores of one row of the table, averaged over the subjects.

        Args:
            row: Its name, such as "fine-tuned, 1 repetition". By default it is the fine-tuned
                model with the most calibration data.

        Returns:
            The scores by name, as `emgzoo.score` gives them.

        Example:
            >>> report = emgzoo.evaluate("metakernel", person, budgets=[1], methods=["ridge"])
            >>> baseline = report.scores("ridge, 1 repetition")["r"]
        """
        groups = tally.grouped(self.results, "label") | tally.grouped(self.compared, "label")
        if (row := row or self._featured_label()) not in groups:
            raise unknown("row", row, [f"'{label}'" for label in groups])
        return tally.mean_scores(groups[row])

    def to_dataframe(self) -> Any:
        """Put every result into a table. This needs pandas.

        Returns:
            A pandas DataFrame with a row for each method, amount of data and subject.

        Example:
            >>> report = emgzoo.evaluate("metakernel", person, budgets=[1], methods=["ridge"])
            >>> means = report.to_dataframe().groupby("method")["r"].mean()
        """
        table = tally.every_result_table(self.results)
        return data_frame([(t, [row[n] for row in table.rows]) for n, t in enumerate(table.titles)])

    def save(self, folder: PathLike) -> Path:
        """Write the HTML report, its tables as CSV, Markdown and LaTeX, and its figures.

        Args:
            folder: A new folder. If it exists, a number is added to its name.

        Returns:
            The path of the page.

        Example:
            >>> page = emgzoo.evaluate("metakernel", person).save("runs/me")  # doctest: +SKIP
        """
        wanted = Path(os.path.normpath(Path(folder).expanduser()))
        if wanted.name in ("", ".."):  # which cannot take a number
            wanted /= "report"
        return self.write(new_folder(wanted.parent, wanted.name))

    def __repr__(self) -> str:
        table = tally.summary_table(self.compared).text()
        return "\n".join([self.title, *self.cautions, table, *self.conclusion()])

    def _repr_html_(self) -> str:
        lines = map(page.paragraph, (*self.cautions, *self.conclusion()))
        return tally.summary_table(self.compared).html() + "".join(lines)

    def analysis(self) -> Analysis:
        scores = tally.by_label(self._without_noise(), self._metric)
        return analyse(scores, self.correction, self.reference)

    def verdict(self) -> Verdict | None:
        if self.featured is None:
            return None
        has_leak = any(isinstance(caution, Leak) for caution in self.cautions)
        return judge(self._without_noise(), self._featured_label(), has_leak)

    def conclusion(self) -> list[str]:
        """Whether the calibration is good, and what to do if it is not."""
        return [verdict.text, *verdict.advice] if (verdict := self.verdict()) else []

    def _opening(self) -> Iterator[page.Part]:
        yield page.paragraph(f"Made with emgzoo {', '.join(self.releases)}", "quiet")
        if verdict := self.verdict():
            yield page.paragraph(verdict.text, f"verdict {verdict.grade}")
        yield from (page.paragraph(text, "warning") for text in self.cautions)
        if verdict and verdict.advice:
            yield from (page.heading("What to do"), page.bullets(verdict.advice))
        yield from (page.heading("Summary"), page.table(tally.summary_table(self.compared)))
        if self.featured is None or len(tally.grouped(self.compared, "label")) > 1:
            yield from sections.comparison(self.compared, self._metric)
        for title, caption, tables in self.further_tables():
            yield from (page.heading(title), page.paragraph(caption), *map(page.table, tables))
        if self.published:
            yield from (page.heading("Published figures"), *map(page.paragraph, self.citations()))

    def _of_everyone(self) -> list[Result]:
        """Those of the methods that have every subject, if the summary has fewer."""
        everyone = len(tally.grouped(self.results, "subject"))
        if len(tally.grouped(self.compared, "subject")) == everyone:
            return []
        rows = tally.grouped(self.results, "label").values()
        whole = [r for own in rows if len(tally.grouped(own, "subject")) == everyone for r in own]
        return tally.in_the_same_units(whole)[0]

    def further_tables(self) -> Iterator[tuple[str, str, Iterable[Table]]]:
        """Under a title and a caption."""
        if whole := self._of_everyone():
            caption = "These methods have a result for every subject:"
            yield "Every subject", caption, [tally.summary_table(whole)]
        if self.paper:
            yield "Beside the paper", self.paper.caption, self.paper.tables(self.compared).values()

    def citations(self) -> list[str]:
        return [_PUBLISHED, *self.published] if self.published else []

    def html(self, files: dict[str, bytes] | None = None) -> str:
        """The page. Its figures are also added to `files`."""
        results, metric = self.compared, self._metric
        is_late = any(result.look_ahead for result in results)
        causal = [] if is_late else ["No method looks ahead: all are causal."]
        meanings = {TITLES[name]: MEANINGS[name] for name in tally.shown_metrics(results)}
        parts = [
            *self._opening(),
            *sections.curves(results, metric, noise=False),
            *sections.curves(results, metric, noise=True),
            *sections.example(self._featured_results()),
            *sections.subjects(self.results, metric, self.analysis()),
            *sections.joints(results),
            *self._explanation,
            page.heading("What the scores mean"),
            page.definitions(meanings | _COSTS),
            page.heading("Protocol"),
            *map(page.paragraph, (*self.protocol, _SCORING, *causal)),
        ]
        if self.notes:
            parts += [page.heading("How the files were read"), page.bullets(self.notes)]
        return page.document(self.title, parts, files)

    def _tables(self) -> dict[str, str]:
        tables = {"summary": tally.summary_table(self.compared, units=False)}
        files = {
            "results.csv": tally.every_result_table(self.results).csv(),
            "summary.tex": latex.summary(self.compared, self.cautions),
            "summary-short.tex": latex.summary(self.compared, self.cautions, short=True),
        }
        if whole := self._of_everyone():
            tables["summary-everyone"] = tally.summary_table(whole, units=False)
        if self.paper:
            tables |= self.paper.tables(self.compared)
            files["paper.tex"] = self.paper.latex(self.compared)
        if pairs := self.analysis().pairs:
            tables["statistics"] = pairs
            files["statistics.tex"] = latex.tabular(pairs.titles, pairs.rows)
        for name, table in tables.items():
            files |= {f"{name}.csv": table.csv(), f"{name}.md": table.markdown()}
        return files

    def write(self, folder: Path, page_file: Path | None = None) -> Path:
        """The page, its tables and its figures, in place of any earlier report in the folder.

        `page_file` is for a page that lies elsewhere.
        """
        encoded = partial(str.encode, errors="replace")  # a file's name need not be UTF-8
        files = {name: encoded(text) for name, text in self._tables().items()}
        html = encoded(self.html(files))
        if page_file:
            write_bytes(page_file, html)
        else:
            files["report.html"] = html
        replace_report(folder, files)
        return page_file or folder / "report.html"
