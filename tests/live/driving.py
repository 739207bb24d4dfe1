"""Starting `emgzoo live` and Chromium, for the tests and the benchmarks."""

import os
import re
import shutil
import signal
import subprocess
import sys
from contextlib import contextmanager

# Chromium calls home unless it is told not to, and no name but the page's own resolves.
BROWSER_FLAGS = [
    *("--disable-background-networking", "--disable-component-update", "--disable-sync"),
    *("--disable-quic", "--no-first-run", "--disable-gpu", "--no-proxy-server"),
    "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1",
]


def chromium_path():
    return shutil.which("chromium") or shutil.which("chromium-browser")


@contextmanager
def chromium():
    from playwright.sync_api import sync_playwright

    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=chromium_path(), args=BROWSER_FLAGS)
        yield browser
        browser.close()


@contextmanager
def live_command(arguments, folder, **environment):
    """The process and its page's address. It is killed at the end of the block."""
    command = [sys.executable, "-m", "emgzoo", *arguments]
    settings = {"cwd": folder, "stderr": subprocess.PIPE, "env": os.environ | environment}
    # A test run that a shell put in the background ignores Ctrl-C, and its children would too.
    settings["preexec_fn"] = lambda: signal.signal(signal.SIGINT, signal.SIG_DFL)
    with subprocess.Popen(command, text=True, **settings) as process:
        try:
            found = (re.search(r"http://\S+", line) for line in process.stderr)
            yield process, next(filter(None, found))[0]
        finally:
            process.kill()
