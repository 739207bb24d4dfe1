"""Flags and printing that several commands share."""

import argparse
from collections.abc import Iterable, Sequence
from dataclasses import fields
from functools import partial
from typing import TYPE_CHECKING, Any

from emgzoo.cli.terminal import print_table, say
from emgzoo.errors import EmgzooError, warn_user
from emgzoo.models.zoo import load
from emgzoo.readers import ReadOptions, discover
from emgzoo.storage.ids import Ids

if TYPE_CHECKING:
    from emgzoo.inference.predictor import Predictor
    from emgzoo.models.core.decoder import Decoder
    from emgzoo.recording import Recording
    from emgzoo.reports.report import Report

MODEL_HELP = "a name from `emgzoo models`, a saved model, a run's folder, or hf:owner/name"
FILES_HELP = "files, folders, archives or manifests"
_LEARN_HELP = (
    "of angles, gesture, force and force_level; or weights, as in '{angles: 1, gesture: 2}'"
)
DEVICE_HELP = "such as cpu or cuda:1; by default a network trains on a GPU, if there is one"


def add_read_flags(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("reading files (docs/formats.md)")
    for option in fields(ReadOptions):
        given = {
            k: v for k, v in option.metadata.items() if k in ("help", "nargs", "type", "choices")
        }
        group.add_argument(f"--{option.name.replace('_', '-')}", **given)


def read_options(options: argparse.Namespace) -> dict[str, Any]:
    given = {option.name: getattr(options, option.name) for option in fields(ReadOptions)}
    return {name: value for name, value in given.items() if value is not None}


def read_files(
    paths: Sequence[str],
    options: argparse.Namespace,
    subjects: Sequence[str] | None = None,
    **changes: Any,
) -> list["Recording"]:
    from emgzoo.readers.joining import load_all, of_exercises, with_common_gesture_ids

    given = read_options(options) | changes
    sources = [source for path in paths for source in discover(path, **given)]
    sources = of_exercises(sources, vars(options).get("exercises"), lambda source: source.name)
    named = [source.subject for source in sources]
    chosen = Ids(named).all_meant_by(subjects or ())
    loaded = load_all([s for s in sources if not chosen or s.subject in (None, *chosen)])
    # Some files say whose they are only once they are read.
    chosen = Ids(named + [r.subject for r in loaded]).all_meant_by(subjects or ())
    recordings = [r for r in loaded if not chosen or r.subject in chosen]
    if missing := set(chosen) - {recording.subject for recording in recordings}:
        offered = ", ".join(dict.fromkeys(source.subject or "unnamed" for source in sources))
        raise EmgzooError(f"{paths[0]}: has no subject {min(missing)}; choose from {offered}")
    return with_common_gesture_ids(recordings)


def add_explain_flag(parser: argparse.ArgumentParser) -> None:
    help = "leave out of the report what each channel and the past contribute"
    parser.add_argument("--no-explain", action="store_true", help=help)


def add_allow_seen_flag(parser: argparse.ArgumentParser) -> None:
    help = "also score people and signal that a model learnt from, although those scores are high"
    parser.add_argument("--allow-seen", action="store_true", help=help)


def add_calibration_flags(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("model", help=MODEL_HELP)
    parser.add_argument("files", nargs="+", help=FILES_HELP)
    numbers: dict[str, Any] = {"type": int, "nargs": "+", "metavar": "N"}
    add = parser.add_argument_group("choosing data").add_argument
    add("--exercises", **numbers, help="of Ninapro; with several, movement ids run on")
    add("--movements", nargs="+", metavar="ID", help="ids or names, each with the rest around it")
    add = parser.add_argument_group("holding data back").add_argument
    add("--repetitions", **numbers, help="calibrate on these; by default all untested ones")
    add("--test-repetitions", **numbers, help="by default 2, 5 and 7, or the last of a few")
    add("--validation", **numbers, help="stop early on these repetitions")
    add("--test-share", type=float, help="test on this last share in time instead; 0 tests nothing")
    add("--test", nargs="+", metavar="FILE", help="test on these other files instead")
    add("--test-session", help="test on this session of the files, or of those after --test")
    _add_finetune_flags(parser.add_argument_group("fine-tuning"))
    add_allow_seen_flag(parser)
    add_explain_flag(parser)
    add_read_flags(parser)


def _add_finetune_flags(group: Any) -> None:
    def add(flag: str, option: str = "", **keys: Any) -> None:
        """If it is given, `finetune` gets it: as `option`, or else under the flag's own name."""
        option = option or flag.removeprefix("--").replace("-", "_")
        keys.setdefault("metavar", option.upper())
        group.add_argument(flag, dest=f"finetune.{option}", **keys)

    add("--learn", "targets", nargs="+", metavar="TARGET", help=_LEARN_HELP)
    add("--mode", help="which weights to train: full, adapter, head or lora")
    add("--rank", type=int, help="of the adapters of --mode lora; by default 8")
    add("--freeze", nargs="+", metavar="NAME", help="weights or layers to keep, as in 'encoder.*'")
    add("--loss", help="mse, mae, huber, ohem, ghm, cross-entropy, or a path as in my_lab.my_loss")
    add("--steps", type=int, help="gradient steps; by default they grow with the data")
    add("--learning-rate", type=float)
    add("--weight-decay", type=float)
    add("--patience", type=int, help="checks of --validation without a gain; by default 5 of 20")
    add("--teacher", metavar="MODEL", help="teach with this model in place of metakernel")
    add("--no-distil", "distil", action="store_const", const=False, help="use no teacher")
    add("--postures", metavar="TABLE", help="angles from prompts alone: a table's name, or a CSV")
    add("--combine", nargs="+", metavar="A+B", help="learn these pairs from the single gestures")
    add("--callbacks", nargs="+", metavar="CLASS", help="Lightning's; see docs/fine-tuning.md")
    add("--logger", nargs="+", metavar="CLASS", help="one of Lightning's, such as WandbLogger")
    add("--seed", type=int, default=0)
    add("--device", help=DEVICE_HELP)


def load_model_or_export(name: str) -> "Predictor":
    from emgzoo.inference.exported import load_exported

    return (load_exported if name.lower().endswith(".onnx") else load)(name)


def add_smoothing_flags(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add(
        "--smoother",
        choices=("none", "moving-average", "exponential", "markov"),
        help="replace the model's",
    )
    add("--smoothing", type=float, metavar="SECONDS", help="the smoother's span")
    add("--vote", type=float, metavar="SECONDS", help="give the commonest gesture of this span")
    add(
        "--min-confidence",
        type=float,
        metavar="P",
        help="below it, hold angles and force, and give -1 for a gesture",
    )
    add(
        "--no-hold-broken",
        dest="hold_broken",
        action="store_const",
        const=False,
        help="decode even a signal that seems broken, or of the wrong size",
    )
    add = parser.add_argument_group("driving a hand (docs/live.md)").add_argument
    add("--dead-band", type=float, metavar="SHARE", help="of the range, that counts as rest")
    add("--limits", nargs="+", metavar="X", help="'calibrated', or the lowest and the highest")
    add("--max-speed", type=float, help="in the output's unit a second")
    add("--servo", nargs="+", metavar="X", help="what the lowest and the highest are mapped to")


def _pairs(flag: str, words: list[str]) -> Any:
    """One word is YAML, as in '{index: [0, 90]}'. Several are numbers, two for each column."""
    if len(words) > 1:
        return [words[n : n + 2] for n in range(0, len(words), 2)]
    if words[0].isalpha():
        return words[0]
    from emgzoo.storage.plain_yaml import parse_yaml  # which a small board may lack

    return parse_yaml(words[0], f"--{flag}")


def smoothing_options(options: argparse.Namespace) -> dict[str, Any]:
    from emgzoo.dsp.front_end import OUTPUT_SETTINGS

    given = {name: getattr(options, name) for name in OUTPUT_SETTINGS}
    given |= {name: _pairs(name, given[name]) for name in ("limits", "servo") if given[name]}
    return {name: value for name, value in given.items() if value is not None}


def finetune_options(options: argparse.Namespace) -> dict[str, Any]:
    from emgzoo.storage.plain_yaml import parse_yaml

    given = {
        name.removeprefix("finetune."): value
        for name, value in vars(options).items()
        if name.startswith("finetune.") and value is not None
    }
    for name in given.keys() & {"loss", "callbacks", "logger"}:  # each may be a mapping
        parse = partial(parse_yaml, source=f"--{name}")
        given[name] = parse(given[name]) if name == "loss" else list(map(parse, given[name]))
    if "".join(given.get("targets", ())).startswith("{"):
        given["targets"] = parse_yaml(" ".join(given["targets"]), "--learn")
    return given


def split_options(options: argparse.Namespace) -> dict[str, Any]:
    names = ("repetitions", "validation", "test_repetitions", "test_share")
    return {name: getattr(options, name) for name in names}


def _require_labels(
    model: "Decoder", recordings: Sequence["Recording"], options: argparse.Namespace
) -> None:
    """Only the command knows the folders above the files, which may be what names the classes."""
    from emgzoo.calibration.targets import targets_in
    from emgzoo.readers.patterns import pattern_advice

    if "gesture" in (getattr(options, "finetune.targets") or model.target_names) and not targets_in(
        recordings
    ):
        paths = [s.name for path in options.files for s in discover(path, **read_options(options))]
        if advice := pattern_advice(paths):
            raise EmgzooError(f"{options.files[0]}: its recordings have no labels; {advice}")


def read_with_test(
    options: argparse.Namespace, model: "Decoder", subjects: Sequence[str] | None = None
) -> tuple[list["Recording"], list["Recording"]]:
    """The recordings that may calibrate the model, and those that only test it."""
    recordings = read_files(options.files, options, subjects)
    _require_labels(model, recordings, options)
    if not options.test and not options.test_session:
        return recordings, []
    if options.targets:
        raise EmgzooError(
            "one --targets file cannot serve the test too; list each file with its own targets "
            "in a manifest, as docs/formats.md shows"
        )
    test = read_files(
        options.test or options.files,
        options,
        subjects,
        session=options.test_session or options.session,
    )
    if not options.test:
        own = {recording.source for recording in test}
        recordings = [recording for recording in recordings if recording.source not in own]
        if not recordings:
            raise EmgzooError(
                f"{options.files[0]}: has nothing to calibrate on but session "
                f"{options.test_session}; choose another --session, or give --test other files"
            )
    return recordings, test


def warn_of_idle_flags(options: argparse.Namespace, names: Iterable[str], reason: str) -> None:
    for name in names:
        if getattr(options, name) is not None and getattr(options, name) is not False:
            warn_user(f"--{name.replace('_', '-')} has no effect {reason}")


def print_report(report: "Report", options: argparse.Namespace, costs: bool = True) -> None:
    from emgzoo.reports.results import summary_table

    if options.no_explain:
        report.explainers = {}
    for line in (*report.cautions, *report.protocol):
        say(line)
    print_table(summary_table(report.compared, costs))
    for line in report.conclusion():
        say(line)
