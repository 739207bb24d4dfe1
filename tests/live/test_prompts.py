"""What stands behind the page, without a browser."""

import http.client
import json
import warnings
from urllib.parse import urlsplit

import numpy as np
import pytest
from hypothesis import given, strategies as st

import emgzoo
from emgzoo.live.page.prompter import Prompter
from emgzoo.live.page.reaching import Reaching, gesture_hits
from emgzoo.live.page.scope import Scope
from emgzoo.live.page.takes import Take, Takes
from emgzoo.live.sources.base import Chunk, Description
from emgzoo.recording import Prediction
from tests.helpers import ROOT
from tests.live.driving import live_command
from tests.live.helpers import until

FIXTURE = ROOT / "tests/fixtures/prompts-v1.emglive"
DEVICE = Description("device", 2, 100, "envelope", ("a", "b"), "mV", (2,))


def record(file):
    """Sample n has the value n. One take is broken by a gap, one is redone, and one left out."""
    stated = {"gesture_names": {0: "rest", 1: "fist"}, "rest": 0, "subject": "Zoë"}
    takes, signal = (
        Takes(file, DEVICE, stated),
        np.arange(2400.0)[:, None] * [1, 1],
    )
    (scope := Scope(DEVICE)).add(signal)
    prompter = Prompter(takes, scope, [Take(1, 1), Take(2, 1)], hold=2, rest=1)
    takes.name_gestures({0: "rest", 1: "fist", 2: "öpen"})
    prompter.advance(Chunk(signal[:500]))
    prompter.advance(Chunk(signal[600:700], lost=100))
    prompter.advance(Chunk(signal[702:1000], lost=2))
    assert not prompter.is_running
    Prompter(takes, scope, [Take(1, 1), Take(1, 2)], hold=2, rest=1).advance(Chunk(signal[1500:]))
    takes.use([Take(1, 1), Take(2, 1)], True)
    takes.use([Take(1, 2)], False)
    takes.close()
    return file


@pytest.mark.parametrize("version", [1, 2, None])
def test_the_recording_has_the_last_whole_take_of_each_prompt(tmp_path, version):
    fixture = FIXTURE.with_name(f"prompts-v{version}.emglive")
    recording = emgzoo.read(fixture if version else record(tmp_path / "p.emglive"))
    assert (recording.subject, len(recording)) == ((None, 1300) if version == 1 else ("Zoë", 1600))
    assert (recording.gesture[1300:] == -1).all()
    recording = recording[:1300]
    sample, gesture = recording.emg[:, 0], recording.gesture
    assert (gesture[:500] == -1).all() and (recording.repetition[500:] == 1).all()
    assert sample[gesture == 2][[0, -1]].tolist() == [760, 959]
    assert sample[gesture == 1][[0, -1]].tolist() == [1660, 1859]
    assert sample[599:603].tolist() == [699, 699, 699, 702]
    described = recording.channel_names, recording.emg_unit, recording.rings, recording.kind
    assert (
        described == (("a", "b"), "mV", (2,), "envelope") and recording.gesture_names[2] == "öpen"
    )


@given(cut=st.integers(0, 14_000), version=st.sampled_from([1, 2]))
def test_a_file_that_is_cut_anywhere_opens_or_says_why_not(tmp_path_factory, cut, version):
    whole = FIXTURE.with_name(f"prompts-v{version}.emglive")
    file = tmp_path_factory.mktemp("cut") / "p.emglive"
    file.write_bytes(whole.read_bytes()[:cut])
    with warnings.catch_warnings(action="ignore"):
        try:
            part = emgzoo.read(file)
        except emgzoo.EmgzooError as error:
            assert cut < 4000 and "p.emglive" in str(error)
            return
    np.testing.assert_array_equal(part.emg, emgzoo.read(whole).emg[: len(part)])


def test_the_reaching_test_counts_by_the_rule():
    test = Reaching([1, 2], gesture_hits, np.random.default_rng(0))
    shown_at = {}
    for now in np.arange(0, 20, 0.125):
        if test.asked:
            shown_at.setdefault(test.asked, now - 0.125)
        waited = now - shown_at.get(test.asked, np.inf)
        # Target 1 is touched, lost, and held from 2 s on. Target 2 is never reached.
        said = int(test.asked == 1 and (1 <= waited < 1.3 or waited >= 2))
        test.advance(Prediction(np.array([now]), gesture=np.array([said])))
    result = test.now()
    assert (result["completed"], result["targets"], result["mean_seconds"]) == (1, 2, 2.5)


def ask(url, path="", body=None, **headers):
    address = urlsplit(url)
    connection = http.client.HTTPConnection(address.hostname, address.port, timeout=60)
    path = path if path.startswith("/") else address.path + path
    connection.request("GET" if body is None else "POST", path, body, headers)
    response = connection.getresponse()
    content = response.readline()[6:] if path.endswith("events") else response.read()
    connection.close()
    return response.status, content.decode(), response.headers


def state(url):
    return json.loads(ask(url, "events")[1])


@pytest.fixture(scope="module")
def url(tmp_path_factory):
    with emgzoo.run_live("metakernel", "simulated", out=tmp_path_factory.mktemp("o") / "o") as run:
        until(lambda: run.status == "ok")
        yield run.url


def test_only_its_own_address_and_origin_are_served(url):
    own = urlsplit(url)
    status, _, headers = ask(url, Origin=f"http://{own.netloc}")
    assert (status, own.hostname) == (200, "127.0.0.1") and len(own.path) > 30
    assert "default-src 'self'" in headers["Content-Security-Policy"]
    assert ask(url, "app.js", Host="localhost:8000")[2]["Content-Type"].startswith(
        "text/javascript"
    )
    for path, headers in (
        ("/", {}),
        (own.path[:-2] + "/", {}),
        ("/%C3%A9/signal", {}),
        ("signal", {"Host": f"rebound.example:{own.port}"}),
        ("signal", {"Origin": "http://other.example"}),
        ("signal", {"Origin": "null"}),
    ):
        assert ask(url, path, **headers)[0] == 403
    assert ask(url, "do/stop_test", "{}", Origin=f"http://127.0.0.1:{own.port + 1}")[0] == 403
    assert ask(url, "../server.py")[0] == 404


@pytest.mark.parametrize(
    ("command", "body", "status", "cause"),
    [
        ("close", {}, 404, "no such command"),
        ("save", {"name": "me"}, 409, "no calibrated model"),
        ("save", [1], 400, "not understood"),
        ("calibrate", {"adapts": False}, 409, "record them first"),
        ("open_model", {"file": "fit"}, 409, "listed files"),
        (
            "start_prompts",
            {"movements": [], "repetitions": 1, "hold": 2, "rest": 2},
            409,
            "at least",
        ),
        (
            "start_prompts",
            {"movements": [1], "repetitions": 1, "hold": 0, "rest": 2},
            409,
            "1 to 20",
        ),
        ("save", {"name": "x" * 70_000}, 413, "too large"),
    ],
    ids=range(8),
)
def test_bad_commands_are_refused_and_the_run_goes_on(url, command, body, status, cause):
    got, said, _ = ask(url, f"do/{command}", json.dumps(body))
    assert got == status and cause in said and state(url)["source"]["status"] != "ended"


def test_a_port_that_is_taken(url):
    with pytest.raises(emgzoo.EmgzooError, match="another --port"):
        emgzoo.run_live("metakernel", "simulated", port=urlsplit(url).port)


@pytest.mark.slow
@pytest.mark.walkthrough
def test_the_prompts_survive_a_kill(tmp_path):
    arguments = ["live", "metakernel", "--source", "simulated", "--subject", "p7"]
    with live_command(arguments, tmp_path) as (_, url):
        assert not state(url)["notices"]
        until(lambda: state(url)["source"]["status"] == "ok")
        plan = {"movements": [1, 2], "repetitions": 5, "hold": 1, "rest": 1}
        assert ask(url, "do/start_prompts", json.dumps(plan))[0] == 200
        until(lambda: state(url)["takes"] and state(url)["prompt"]["phase"] == "go")
    with warnings.catch_warnings(action="ignore"):
        recording = emgzoo.read(tmp_path / "runs/live/prompts.emglive")
    during, before = (recording.emg[recording.gesture == g][:1000].std() for g in (1, 0))
    assert recording.gesture_names[1] == "index flexion" and during > 3 * before
    assert recording.subject == "p7"
