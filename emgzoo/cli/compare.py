"""Run a study: models by subjects by seeds. Run it again to continue. Any key can be overridden
after it, as in --data.root DIR. In a Slurm array, each task takes its share of the cells."""

import argparse
import os
import re
import threading
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager
from pathlib import Path
from typing import TYPE_CHECKING

from emgzoo.cli.common import DEVICE_HELP, add_allow_seen_flag
from emgzoo.cli.terminal import print_table, say
from emgzoo.errors import EmgzooError
from emgzoo.storage.tables import Table

if TYPE_CHECKING:
    from emgzoo.evaluation.studies.dry_run import Cost
    from emgzoo.evaluation.studies.result_store import ResultStore
    from emgzoo.evaluation.studies.study import Cell, Study

_NO_REPORT = "No cell has finished, so there is no report."
_FIRST_SECONDS, _PROGRESS_SECONDS = 10.0, 30.0


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("study", help="a YAML file, or a shipped study such as studies/db1-quick")
    add("--jobs", type=int, default=1, metavar="N", help="run N cells at a time, over all GPUs")
    add("--device", help=DEVICE_HELP)
    add("--shard", metavar="I/N", help="run only share I of N, counted from 0")
    add = parser.add_mutually_exclusive_group().add_argument
    add("--dry-run", action="store_true", help="time a few steps, and say what it all will cost")
    add("--report-only", action="store_true", help="report on the finished cells")
    add_allow_seen_flag(parser)


def _shard(given: str | None) -> tuple[int, int, bool]:
    """This task's share, the number of shares, and whether some of them have no task."""
    has_gaps = False
    if given is None and "SLURM_ARRAY_TASK_ID" in os.environ:
        task, first, last, step = (
            int(os.environ.get(f"SLURM_ARRAY_TASK_{name}") or default)
            for name, default in (("ID", 0), ("MIN", 0), ("MAX", 0), ("STEP", 1))
        )
        shares = (last - first) // step + 1
        given = f"{(task - first) // step}/{shares}"
        # Slurm tells a task of --array=0,2,5 that there are three, but not which.
        has_gaps = int(os.environ.get("SLURM_ARRAY_TASK_COUNT") or shares) < shares
    match = re.fullmatch(r"(\d+)/(\d+)", given or "0/1")
    if not match or int(match[1]) >= int(match[2]):
        raise EmgzooError(f"the shard is '{given}'; give I/N with I below N, such as 0/4")
    return int(match[1]), int(match[2]), has_gaps


@contextmanager
def _telling(progress: object) -> Iterator[None]:
    """Print it now and then, from a thread, since one cell can take hours."""
    over = threading.Event()

    def tell() -> None:
        seconds = _FIRST_SECONDS
        while not over.wait(seconds):
            say(progress, aside=True)
            seconds = _PROGRESS_SECONDS

    threading.Thread(target=tell, daemon=True).start()
    try:
        yield
    finally:
        over.set()


def _print_costs(costs: list["Cost"], options: argparse.Namespace) -> None:
    from rich.filesize import decimal

    from emgzoo.evaluation.studies.progress import duration
    from emgzoo.inference.devices import choose_device

    def row(label: str, own: list["Cost"]) -> list[object]:
        runs = sum(cost.count for cost in own)
        steps, seconds, size = (
            sum(cost.count * getattr(cost, name) for cost in own)
            for name in ("steps", "seconds", "kept_bytes")
        )
        times = duration(own[0].seconds) * (label != "All"), f"{seconds / 3600:,.2f}"
        return [label, runs, f"{steps:,}", *times, decimal(size)]

    rows = [*(row(cost.label, [cost]) for cost in costs), row("All", costs)]
    print_table(Table(["Method", "Runs", "Steps", "Each", "Hours", "Disk"], rows))
    seconds = sum(cost.count * cost.seconds for cost in costs)
    say(
        f"That is about {duration(seconds)} on {choose_device(options.device)}, one at a time, as "
        "timed on a few steps of each. Stopping early would shorten it."
    )
    if options.jobs > 1:
        best = max(seconds / options.jobs, *(cost.seconds for cost in costs))
        say(f"{options.jobs} jobs take {duration(best)}, if they do not slow each other down.")
    if largest := max(cost.checkpoint_bytes for cost in costs):
        say(f"While it trains, each job also keeps a checkpoint of up to {decimal(largest)}.")


def _print_report(study: "Study", failed: bool) -> None:
    from emgzoo.evaluation.studies.study_report import write_report
    from emgzoo.reports.results import summary_table

    report, page = write_report(study)
    if page:
        print_table(summary_table(report.compared))
        for _, caption, tables in report.further_tables():
            say(caption)
            for table in tables:
                print_table(table)
        findings = report.analysis().findings
        for line in (*report.cautions, *findings, *report.citations(), f"Report: {page}"):
            say(line)
    else:
        for line in (*(() if failed else report.cautions), _NO_REPORT):
            say(line)
        if (earlier := study.folder / "report.html").exists():
            say(f"{earlier} and the tables beside it are of an earlier state of the study.")


def _dry_run(store: "ResultStore", cells: list["Cell"], options: argparse.Namespace) -> bool:
    """Returns whether anything failed."""
    from emgzoo.evaluation.studies.dry_run import costs

    found = []
    say(f"{sum(not store.is_done(cell) for cell in cells)} of {len(cells)} cells are left to run.")
    for line in store.study.skipped:
        say(line)
    for cost in costs(store, cells, options.device):
        say(f"{cost.label}: {cost.failure or 'timed'}", aside=not cost.failure)
        found.append(cost)
    if timed := [cost for cost in found if not cost.failure]:
        _print_costs(timed, options)
    return len(timed) < len(found)


def _run(
    store: "ResultStore", cells: list["Cell"], options: argparse.Namespace, stop_if_asked: Callable
) -> bool:
    """Returns whether anything failed."""
    from emgzoo.evaluation.studies.compare import run_cells
    from emgzoo.evaluation.studies.progress import Progress
    from emgzoo.evaluation.studies.runner import ALREADY_DONE, FAILED

    progress, failed = Progress(), False
    work = run_cells(store, cells, progress, options.device, options.jobs)
    try:
        with _telling(progress), closing(work):
            for part, status in work:
                say(f"{part}: {status}" + f" ({progress.summary()})" * (status != ALREADY_DONE))
                failed |= status.startswith(FAILED)
                stop_if_asked()
    except (KeyboardInterrupt, SystemExit):
        say("The study has stopped. Run the same command again to go on.", aside=True)
        raise
    return failed


def run(options: argparse.Namespace) -> int:
    from emgzoo.evaluation.studies.checks import require_runnable
    from emgzoo.evaluation.studies.compare import share_of
    from emgzoo.evaluation.studies.jobs import running_a_study
    from emgzoo.evaluation.studies.leaks import without_seen
    from emgzoo.evaluation.studies.result_store import ResultStore
    from emgzoo.evaluation.studies.study_file import read_study
    from emgzoo.evaluation.studies.user_code import importable
    from emgzoo.inference.devices import choose_device
    from emgzoo.training.recipe import find_recipe
    from emgzoo.training.recipe_keys import parse_overrides

    if options.jobs < 1:
        raise EmgzooError(f"--jobs is {options.jobs}; give a number from 1")
    if options.device:
        choose_device(options.device)
    stop_if_asked = options.until_done.enter_context(running_a_study())
    options.until_done.enter_context(importable(find_recipe(options.study).parent, Path()))
    changes = parse_overrides(options.overrides)
    changes |= {"allow_seen": True} if options.allow_seen else {}
    shard = _shard(options.shard)
    with _telling("Reading and checking the data."):
        store = ResultStore(read_study(options.study, changes))
        store.study = without_seen(store)
        if not options.report_only:
            require_runnable(store)
    cells = share_of(store.study.cells, *shard)
    if options.dry_run:
        return int(_dry_run(store, cells, options))
    failed = not options.report_only and _run(store, cells, options, stop_if_asked)
    _print_report(store.study, failed)
    return int(failed)
