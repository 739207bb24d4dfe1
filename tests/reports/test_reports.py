import csv
from dataclasses import replace
from html.parser import HTMLParser

import pytest

import emgzoo
from emgzoo.data.simulator import simulate_grid
from emgzoo.evaluation.methods import fit
from emgzoo.reports.latex import tabular
from emgzoo.reports.report import Report
from emgzoo.reports.results import Result
from emgzoo.storage.tables import Table

NAME = "=1+1 <script>x</script> $\\frac$ | 50% a_b"


class Page(HTMLParser):
    def __init__(self, html):
        super().__init__()
        self.tags, self.links, self.text = set(), [], ""
        self.feed(html)

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)
        self.links += [value for name, value in attributes if name in ("src", "href")]

    def handle_data(self, data):
        self.text += data


def test_names_stay_text_in_every_table_format():
    table = Table(["name", "value"], [[NAME, -0.5]])
    assert list(csv.reader(table.csv().splitlines()))[1] == [f"'{NAME}", "-0.5"]
    assert r"\<script\>x\</script\> \$\\frac\$ \| 50% a\_b | -0.500 |" in table.markdown()
    latex = tabular(table.titles, table.rows)
    assert r"\$\textbackslash{}frac\$ \textbar{} 50\% a\_b & $-$0.500 \\" in latex
    assert NAME in Page(table.html()).text


@pytest.mark.slow
def test_a_report_is_self_contained_and_keeps_names_as_text(tmp_path, monkeypatch):
    monkeypatch.setattr("emgzoo.reports.page.to_vector", lambda *_: b"")  # which the page lacks
    results = []
    for subject in range(2):
        grid = simulate_grid(subject, grid=(2, 2), rate=500, trial_seconds=1)
        named = replace(grid, force_names=[NAME], force_unit=NAME, gesture_names={1: NAME})
        scored = fit("lda", None, [named]).score([named], subject=f"{NAME}{subject}")
        for method, ahead in ((NAME, 0.05), ("_other", 0)):
            results.append(replace(scored, method=method, look_ahead=ahead))
    page = Page(Report(NAME, results, [NAME]).write(tmp_path).read_text(encoding="utf-8"))
    assert "script" not in page.tags
    assert len(page.links) == 6 and all(link.startswith("data:image/png") for link in page.links)
    for expected in (f"{NAME} looks 0.05 s ahead", "Confusion matrix", "Too few subjects"):
        assert expected in page.text
    assert {file.name for file in tmp_path.glob("summary.*")} == {
        "summary.csv",
        "summary.md",
        "summary.tex",
    }


@pytest.mark.slow
def test_angle_reports_score_each_joint(person, no_pictures):
    named = replace(person, joint_names=[f"{NAME}{n}" for n in range(10)])
    scored = fit("ridge", None, [named]).score([named])
    text = Page(Report("title", [scored], []).html()).text
    assert f"{NAME}9" in text and "all are causal" in text and emgzoo.__version__ in text


def test_statistics_use_a_score_that_every_method_has():
    results = [
        Result(method, str(subject), scores | {"accuracy": 0.5 + subject / 10 + len(scores) / 50})
        for method, scores in (("svm", {"r": 0.5}), ("kernel", {}))
        for subject in range(3)
    ]
    assert len(Report("study", results, []).analysis().pairs.rows) == 1
