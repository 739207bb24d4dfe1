import copy
from types import SimpleNamespace

import pytest

from emgzoo.evaluation.studies import fold_data
from emgzoo.models import registry
from emgzoo.models.core.optimising import Tuning
from emgzoo.reports.report import Report
from emgzoo.reports.results import every_result_table
from tests.helpers import calibrating_briefly

_parse, _parsed = fold_data.instantiate, {}


def _parse_once(recipe, source):
    """Parsing the same few DataModules again and again would be half of these tests' time."""
    if (key := repr(recipe)) not in _parsed:
        _parsed[key] = _parse(recipe, source).datamodule
    return SimpleNamespace(datamodule=copy.deepcopy(_parsed[key]))


def _write_plainly(report, folder):
    (folder / "results.csv").write_text(every_result_table(report.results).csv(), encoding="utf-8")
    (page := folder / "report.html").write_text("\n".join([*report.cautions, *report.protocol]))
    return page


@pytest.fixture(autouse=True)
def _parsing_once(monkeypatch):
    monkeypatch.setattr(fold_data, "instantiate", _parse_once)


@pytest.fixture
def quick(command, monkeypatch):
    """Two steps of fine-tuning, and a page with the cautions and the protocol but no figures."""
    monkeypatch.setattr(registry, "_registered", dict(registry._registered))
    monkeypatch.setattr(Tuning, "steps_for", lambda *_: 2)
    monkeypatch.setattr(Report, "write", _write_plainly)
    with calibrating_briefly(head_batches=1, free_hand_steps=1):
        yield
