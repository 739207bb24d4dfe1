import csv
from dataclasses import replace
from html.parser import HTMLParser

import numpy as np
import pytest

import emgzoo
from emgzoo.data.simulator import simulate_grid
from emgzoo.evaluation.methods import fit
from emgzoo.reports import sections
from emgzoo.reports.latex import tabular
from emgzoo.reports.report import Report
from emgzoo.reports.results import Result
from emgzoo.reports.traces import Decoded, trace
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


def angles_of(subject, r_by_joint, unit="degrees", **fields):
    rows = np.arange(10.0)[:, None].repeat(len(r_by_joint), axis=1)
    named = {"joint_names": list(r_by_joint), "angle_unit": unit}
    recording = emgzoo.Recording(rows, 10, kind="raw", angles=rows, **named)
    scores = {"r": 0.5, "rmse": 1.0, "nrmse": 0.1, "r_per_joint": list(r_by_joint.values())}
    traces = {"angles": trace("angles", [Decoded(recording, rows, rows)])}
    return Result("m", subject, scores, traces=traces, **fields)


def test_each_joint_is_averaged_under_its_name_and_each_subject_counts_once():
    results = [angles_of("a", {"good": 0.9, "bad": 0.1}, seed=seed) for seed in (0, 1)]
    results.append(angles_of("b", {"bad": 0.3, "good": 0.7}))
    assert Page("".join(sections.joints(results))).text.endswith("good0.800bad0.200")


@pytest.mark.parametrize(("unit", "is_averaged"), [("radians", False), (None, True)])
def test_errors_in_different_units_are_not_averaged(unit, is_averaged):
    report = Report("", [angles_of("a", {"x": 0.5}), angles_of("b", {"x": 0.5}, unit)], [])
    assert ("rmse" in report.scores()) == is_averaged == (not report.cautions)
    assert report.scores()["nrmse"] == 0.1 and report.to_dataframe()["rmse"].tolist() == [1, 1]


def test_a_method_that_suits_only_some_people_takes_none_from_the_featured_one():
    scored = [("uncalibrated", "a", 0.2), ("fine-tuned", "a", 0.9), ("fine-tuned", "b", 0.5)]
    results = [Result(method, who, {"r": r}) for method, who, r in scored]
    report = Report("", results, [], "fine-tuned")
    assert report.scores()["r"] == 0.7 and report.scores("uncalibrated")["r"] == 0.2
    assert [caution.split()[0] for caution in report.cautions] == ["uncalibrated"]


def test_every_span_that_a_method_looks_ahead_is_said():
    results = [Result("m", "a", {"r": 0.5}, f"{s}", look_ahead=s) for s in (0.5, 0.1, 0)]
    assert "m looks 0.5 s ahead" in " ".join(Report("", results, []).cautions)


def test_a_files_name_that_is_not_utf8_does_not_stop_the_report(tmp_path, no_pictures):
    name = b"caf\xe9.csv".decode(errors="surrogateescape")
    report = Report(name, [Result("m", name, {"r": 0.5})], [name])
    for page_file in (None, tmp_path / "page.html"):
        assert "<h1>caf?.csv" in report.write(tmp_path, page_file).read_text(encoding="utf-8")


def test_a_report_for_the_current_folder_gets_a_name(tmp_path, no_pictures, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert Report("", [Result("m", "a", {"r": 0.5})], []).save(".").parent.name == "report"
