import pytest

from emgzoo.models import registry
from emgzoo.models.core.optimising import Tuning
from emgzoo.reports.report import Report
from emgzoo.reports.results import every_result_table
from tests.helpers import calibrating_briefly


def _write_plainly(report, folder):
    (folder / "results.csv").write_text(every_result_table(report.results).csv(), encoding="utf-8")
    (page := folder / "report.html").write_text("\n".join([*report.cautions, *report.protocol]))
    return page


@pytest.fixture
def quick(command, monkeypatch):
    """Two steps of fine-tuning, and a page with the cautions and the protocol but no figures."""
    monkeypatch.setattr(registry, "_registered", dict(registry._registered))
    monkeypatch.setattr(Tuning, "steps_for", lambda *_: 2)
    monkeypatch.setattr(Report, "write", _write_plainly)
    with calibrating_briefly(head_batches=1, free_hand_steps=1):
        yield
