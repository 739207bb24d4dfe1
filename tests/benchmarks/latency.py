"""From an LSL sample in to a prediction out, with the page open and adaptation on. Prints JSON.

`make bench` runs this in a network of its own.
"""

import gc
import json
import sys
import time

import numpy as np
import pylsl

import emgzoo
from tests.live.driving import chromium, live_command

RATE, STEP, SECONDS = 2000, 80, 60
WATCH_FOR_STALL = """() => new MutationObserver(() => {
  if (document.getElementById("status").className === "stalled") window.stalledAt ??= Date.now();
}).observe(document.getElementById("status"), { attributes: true })"""


def measure(model, folder):
    emg = emgzoo.simulate(channels=12, rate=RATE, kind="raw", repetitions=1, trial_seconds=4).emg
    emg = np.roll(emg, 1, axis=1).astype(np.float32)
    arm = pylsl.StreamOutlet(pylsl.StreamInfo("arm", "EMG", 12, RATE, "float32", "arm"))
    arguments = ["live", model, "--source", "lsl:arm", "--to", "lsl:hand", "--adapt"]
    with chromium() as browser, live_command(arguments, folder) as (_, url):
        hand = pylsl.StreamInlet(pylsl.resolve_byprop("name", "hand", timeout=60)[0])
        hand.open_stream()
        tab = browser.new_page()
        tab.goto(url)
        tab.click("#tab-use")
        tab.locator("#live-hand").wait_for()
        tab.evaluate(WATCH_FOR_STALL)
        gc.disable()
        began, seconds = time.perf_counter(), []
        for step in range(SECONDS * RATE // STEP):
            time.sleep(max(0, began + step * STEP / RATE - time.perf_counter()))
            start, sent_at, sent = step * STEP % len(emg), time.time(), time.perf_counter()
            arm.push_chunk(emg[start : start + STEP])
            while not hand.pull_sample(10)[0][-1]:
                pass
            seconds.append(time.perf_counter() - sent)
        assert not hand.pull_sample(10)[0][-1]
        stall = time.perf_counter() - sent
        page = tab.wait_for_function("window.stalledAt").json_value() / 1e3 - sent_at
        assert "turned" in tab.inner_text("#findings")
    median, slow = np.percentile(seconds, [50, 99])
    return {"median": median, "p99": slow, "stall": stall, "page": page}


if __name__ == "__main__":
    print(json.dumps(measure(*sys.argv[1:])))
