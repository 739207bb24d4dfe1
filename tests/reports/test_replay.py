"""The two hands of a report, judged by what Chromium draws."""

import numpy as np
import pytest

import emgzoo
from emgzoo.evaluation.methods import fit
from emgzoo.recording.arrays import POSTURE_UNIT
from emgzoo.reports import sections
from emgzoo.reports.report import Report
from emgzoo.reports.results import Result
from emgzoo.reports.traces import Decoded, trace

pytestmark = pytest.mark.usefixtures("no_pictures")

MARKUP = "</script><script>alert(1)</script><img src=x onerror=alert(2)>"
# How high each ring finger's tip is, seen from the palm's side. It is the one that is 16 wide.
RING_TIPS = """() => [...document.querySelectorAll(".hand")].map((hand) => {
  const finger = hand.querySelector('.moving path[stroke-width="16"]');
  return -finger.getPointAtLength(finger.getTotalLength()).y;
})"""
# Six seconds at 10 Hz. The finger bends in the second and third, and is unknown in the last.
BENT = np.repeat([0.0, 1, 1, 0, 0, np.nan], 10)[:, None]


def report_of(true, predicted, names, scores=("r", "rmse"), **fields):
    emg = np.random.default_rng(0).random((len(true), 2))
    fields |= {"angles": true, "joint_names": names, "kind": "envelope"}
    traced = trace("angles", [Decoded(emgzoo.Recording(emg, 10, **fields), predicted, true)])
    result = Result(MARKUP, MARKUP, dict.fromkeys(scores, 0.5), traces={"angles": traced})
    return Report(MARKUP, [result], [])


@pytest.fixture
def opened(browser, tmp_path):
    """Opens a report offline, with a stopped clock. An error, an alert or a request is a fault."""
    tab, faults, file = browser.new_page(offline=True), [], tmp_path / "alone.html"
    tab.on("pageerror", lambda error: faults.append(error))
    tab.on("dialog", lambda dialog: faults.append(dialog.message) or dialog.dismiss())
    tab.on("request", lambda r: r.url.startswith(("data:", file.as_uri())) or faults.append(r.url))
    tab.clock.install(time=0)
    tab.clock.pause_at(60)

    def show(report):
        file.write_text(report.html(), encoding="utf-8")
        tab.goto(file.as_uri())
        return tab

    yield show
    tab.close()
    assert not faults


def tips_at(tab, frame):
    tab.get_by_role("slider").fill(str(frame))
    tab.clock.run_for(40)
    return np.array(tab.evaluate(RING_TIPS))


def test_the_slider_and_the_button_move_each_hand_by_its_own_angles(opened):
    late = np.roll(np.nan_to_num(BENT), 10)
    sides = (np.c_[90 + 40 * side, side] for side in (BENT, late))
    tab = opened(report_of(*sides, ["ring", MARKUP]))
    assert f"{MARKUP} moves nothing" in tab.locator("#replay").inner_text()
    relaxed = tips_at(tab, 0)[0]
    bent = [(tips_at(tab, frame) < relaxed - 50).tolist() for frame in (5, 15, 25, 35)]
    assert bent == [[False, False], [True, False], [True, True], [False, True]]

    slider, button = tab.get_by_role("slider"), tab.get_by_role("button")
    tips_at(tab, 0)
    button.click()
    tab.clock.run_for(1550)
    assert (slider.input_value(), button.inner_text()) == ("15", "Pause")
    np.testing.assert_array_equal(np.less(tab.evaluate(RING_TIPS), relaxed - 50), [True, False])
    button.click()
    tab.clock.run_for(1000)
    assert (slider.input_value(), slider.get_attribute("aria-valuetext")) == ("15", "1.5 s")
    button.click()
    tab.clock.fast_forward(9000)  # as in a tab that was hidden
    assert (slider.input_value(), button.inner_text()) == ("59", "Play")
    assert tab.locator(".hand").all_inner_texts() == ["Unknown", ""]
    assert [hand.is_visible() for hand in tab.locator(".hand svg").all()] == [False, True]
    button.click()
    tab.clock.run_for(250)
    assert slider.input_value() == "2"
    tips_at(tab, 30)
    tab.clock.run_for(500)
    assert (slider.input_value(), button.inner_text()) == ("30", "Play")


def test_the_drawing_hides_no_error_of_size_and_magnifies_no_noise(opened):
    measured, halved = tips_at(opened(report_of(BENT, BENT / 2, ["ring"])), 15)
    assert halved > measured + 20
    # Where only r is scored, the two sides are in different units.
    tab = opened(report_of(90 + 40 * BENT, BENT / 2, ["ring"], scores=["r"]))
    np.testing.assert_allclose(tips_at(tab, 15), measured, atol=0.5)
    still = np.c_[BENT, BENT / 200]
    tab = opened(report_of(still, still, ["index", "ring"]))
    np.testing.assert_allclose(tips_at(tab, 15), tips_at(tab, 0), atol=3)
    slight = np.c_[BENT, BENT / 10]
    tab = opened(report_of(slight, slight, ["index", "ring"], angle_unit=POSTURE_UNIT))
    np.testing.assert_allclose(tips_at(tab, 15), tips_at(tab, 0), atol=12)
    # Rest is what is labelled so, although the finger is bent for most of the test.
    tab = opened(report_of(1 - BENT, 1 - BENT, ["ring"], gesture=(BENT[:, 0] != 1).astype(int)))
    np.testing.assert_allclose(tips_at(tab, 0), measured, atol=0.5)


@pytest.mark.parametrize("unit", [None, "degrees", "sensor counts"])
def test_a_cameras_angle_falls_from_180_degrees_as_a_finger_bends(opened, unit):
    angles = 175 - 100 * BENT
    tab = opened(report_of(angles, angles, ["ring"], angle_unit=unit))
    assert (tips_at(tab, 15) < tips_at(tab, 0) - 50).tolist() == [unit != "sensor counts"] * 2


def test_only_a_hand_is_drawn_and_prompts_are_not_called_measured():
    assert "<script" not in report_of(BENT, BENT, ["elbow"]).html()
    asked = report_of(BENT, BENT, ["ring"], angle_unit=POSTURE_UNIT).html()
    assert "<figcaption>Asked for" in asked and "<figcaption>Measured" not in asked


def test_the_legend_of_postures_does_not_say_measured():
    for unit, word in ((POSTURE_UNIT, "asked for"), ("degrees", "measured")):
        result = report_of(BENT, BENT, ["ring"], angle_unit=unit).results[0]
        heading, *_, picture = sections.example([result])
        person = emgzoo.Recording(np.ones((60, 2)), 10, kind="raw", angles=BENT, angle_unit=unit)
        plotted = emgzoo.Prediction(np.arange(60) / 10, angles=BENT).plot(person)
        assert word in heading
        for figure in (picture.draw(9.6), plotted):
            assert [text.get_text() for text in figure.legends[0].texts] == [word, "predicted"]


def test_on_real_db1_each_hand_follows_its_trace(opened, real_data):
    person = emgzoo.read(real_data / "ninapro-db1/S1_A1_E1.mat")
    learnt, test = (person.select([number], gestures=[1, 5]) for number in (1, 2))
    result = fit("ridge", None, learnt).score(test)
    tab, traced = opened(Report("DB1", [result], [])), result.traces["angles"]
    frames, joint = np.arange(0, len(traced["time"]), 40), traced["names"].index("ring_pip")
    tips = np.array([tips_at(tab, frame) for frame in frames])
    # The height is no straight line in this joint, and the knuckle moves it too.
    for heights, side in zip(tips.T, ("true", "predicted"), strict=True):
        assert np.corrcoef(heights, np.array(traced[side])[frames, joint])[0, 1] < -0.8
        assert np.ptp(heights) > 40
    tab.set_viewport_size({"width": 360, "height": 640})
    assert tab.evaluate("document.documentElement.scrollWidth") == 360
