"""Show how recordings are read, with all that was inferred; or what a saved model holds."""

import argparse
from collections import Counter
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from emgzoo.cli.common import add_read_flags, read_files
from emgzoo.cli.terminal import print_table, say
from emgzoo.errors import first_few, printable
from emgzoo.models.zoo import HUB_PREFIX, list_models, locate
from emgzoo.storage.tables import Table

if TYPE_CHECKING:
    import numpy as np

    from emgzoo.dsp.pipeline import Pipeline
    from emgzoo.recording import Recording

_MOST_LISTED = 24


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("files", nargs="+", help="recordings, folders, archives, models or exports")
    parser.add_argument("--each", action="store_true", help="describe every file of a folder")
    add_read_flags(parser)


def _listed(items: list) -> str:
    return first_few(items, _MOST_LISTED)


def _ranges(values: "np.ndarray", names: Sequence[str] | None) -> list[str]:
    import numpy as np

    lows, highs = np.fmin.reduce(values, axis=0), np.fmax.reduce(values, axis=0)
    labels = [f"{name} " for name in names] if names else [""] * len(lows)
    return [f"{n}{low:.4g} to {high:.4g}" for n, low, high in zip(labels, lows, highs, strict=True)]


def _spans(numbers: list[int]) -> str:
    """1, 2, 3 and 7 as `1-3, 7`."""
    starts = [n for n in numbers if n - 1 not in numbers]
    ends = [n for n in numbers if n + 1 not in numbers]
    return ", ".join(str(a) + f"-{b}" * (b > a) for a, b in zip(starts, ends, strict=True))


def _summary(recordings: list["Recording"]) -> Table:
    """A row for each subject, session and kind of signal."""
    import numpy as np

    groups: dict[tuple[Any, ...], list[Recording]] = {}
    for r in recordings:
        signal = f"{r.channels} {r.kind}, {r.rate:g} Hz" + f", {r.emg_unit}" * bool(r.emg_unit)
        groups.setdefault((r.subject, r.session, signal), []).append(r)

    def cell(group: list["Recording"], name: str) -> str:
        arrays = [array for r in group if (array := getattr(r, name)) is not None]
        if arrays and arrays[0].ndim == 2:
            extremes = [
                pick.reduce(array, axis=None) for array in arrays for pick in (np.fmin, np.fmax)
            ]
            return _ranges(np.array(extremes)[:, None], None)[0]
        return _spans(sorted({int(i) for array in arrays for i in np.unique(array)} - {-1}))

    names = ("angles", "force", "gesture", "force_level", "repetition")
    titles = ["Subject", "Session", "EMG", "Files", "Seconds"]
    titles += [name.replace("_", " ").capitalize() for name in names]
    rows = [
        [*key, len(group), round(sum(r.seconds for r in group)), *(cell(group, n) for n in names)]
        for key, group in groups.items()
    ]
    used = [i for i in range(len(titles)) if any(row[i] not in (None, "") for row in rows)]
    return Table([titles[i] for i in used], [[row[i] for i in used] for row in rows])


def _print_summary(title: str, recordings: list["Recording"]) -> None:
    say(f"{title}: {len(recordings)} recordings; --each describes each one")
    print_table(_summary(recordings))
    words = {i: word for r in recordings for i, word in (r.gesture_names or {}).items()}
    counts = Counter(note for recording in recordings for note in recording.notes)
    notes = [f"{note} ({n} of {len(recordings)})" for note, n in counts.most_common(_MOST_LISTED)]
    _print("", {"gesture": _listed([f"{i} ({words[i]})" for i in sorted(words)])}, tuple(notes))


def _describe_recording(recording: "Recording") -> dict[str, object]:
    import numpy as np

    from emgzoo.dsp.quality import channel_faults
    from emgzoo.recording.arrays import is_known

    unit = f" in {recording.emg_unit}" if recording.emg_unit else ""
    facts: dict[str, object] = {
        "subject": recording.subject,
        "session": recording.session,
        "emg": f"{recording.channels} {recording.kind} channels at {recording.rate:g} Hz{unit}",
        "length": f"{len(recording)} samples, {recording.seconds:.1f} s",
        "values": f"{recording.emg.min():.4g} to {recording.emg.max():.4g}",
        "channels": _listed(list(recording.channel_names or ())),
        "grid": recording.grid and "x".join(map(str, recording.grid)),
        "rings": _listed(list(recording.rings or ())),
    }
    for fault, channels in channel_faults([recording]).items():
        facts[f"{fault} channels"] = _listed(channels)
    for name, columns, in_unit in (
        ("angles", recording.joint_names, recording.angle_unit),
        ("force", recording.force_names, recording.force_unit),
    ):
        if (values := getattr(recording, name)) is not None:
            counted = f"{values.shape[1]} in {in_unit}" if in_unit else str(values.shape[1])
            named = f": {_listed(list(columns))}" if columns else ""
            facts[name] = f"{counted}, known for {is_known(values).mean():.0%} of samples{named}"
            facts[f"{name} range"] = _listed(_ranges(values, columns))
    for name in ("gesture", "force_level", "repetition"):
        if (labels := getattr(recording, name)) is not None:
            words = (recording.gesture_names or {}) if name == "gesture" else {}
            ids = np.unique(labels[is_known(labels)]).tolist()
            facts[name] = _listed([f"{i} ({words[i]})" if i in words else i for i in ids])
    return facts


def _describe_pipeline(pipeline: "Pipeline") -> dict[str, object]:
    targets = {name: _listed(target.names) for name, target in pipeline.targets.items()}
    ahead = f"{pipeline.front_end.look_ahead:g} s"
    return {"fitted on": pipeline.equipment, **targets, "look-ahead": ahead}


def _describe_export(name: str) -> dict[str, object]:
    from emgzoo.inference.exported import load_exported

    exported = load_exported(name)
    return exported.describe() | _describe_pipeline(exported.pipeline)


def _describe_model(name: str) -> dict[str, object]:
    from emgzoo.dsp.pipeline import Pipeline
    from emgzoo.storage.model_header import read_model_header
    from emgzoo.storage.versions import MODEL

    path = locate(name)
    header = read_model_header(path)
    with MODEL.reading(path):
        facts = {"architecture": header["architecture"], "format": header["format_version"]}
        if header["pipeline"]:
            facts |= _describe_pipeline(Pipeline.from_plain(header["pipeline"]))
        adaptation = header["provenance"].get("adaptation", {})
        facts |= {
            "sessions": adaptation.get("sessions"),
            "last found": " ".join(adaptation.get("findings", ())),
        }
        for stage in ("training", "calibration"):
            facts[f"{stage} subjects"] = _listed(
                header["provenance"].get(stage, {}).get("subjects", [])
            )
    return facts


def _print(title: str, facts: dict[str, object], notes: tuple[str, ...] = ()) -> None:
    if title:
        say(title)
    for name, value in (*facts.items(), *(("note", note) for note in notes)):
        if value:
            say(printable(f"  {name + ':':<18} {value}"))


def _is_model(name: str) -> bool:
    is_named = name in list_models() or name.startswith(HUB_PREFIX)
    return name.lower().endswith(".safetensors") or (is_named and not Path(name).exists())


def run(options: argparse.Namespace) -> None:
    for file in options.files:
        if file.lower().endswith(".onnx"):
            _print(file, _describe_export(file))
            continue
        if _is_model(file):
            _print(file, _describe_model(file))
            continue
        recordings = read_files([file], options)
        if len(recordings) > 1 and not options.each:
            _print_summary(file, recordings)
            continue
        for recording in recordings:
            _print(recording.source, _describe_recording(recording), recording.notes)
