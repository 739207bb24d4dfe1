"""Models on the Hugging Face Hub, named as hf:owner/name or hf:owner/name@revision."""

import re
from pathlib import Path

from emgzoo.errors import EmgzooError, import_extra
from emgzoo.storage.files import MODEL_FILE

PREFIX = "hf:"
_NAME = re.compile(rf"{PREFIX}(?P<repository>[\w.-]+/[\w.-]+)(@(?P<revision>[\w./-]+))?", re.ASCII)


def download(name: str) -> Path:
    """The weights alone, from the library's cache if they are there. No code is ever fetched."""
    match = _NAME.fullmatch(name)
    if not match or ".." in name:
        raise EmgzooError(
            f"{name}: not the name of a model on the Hub; write hf:owner/name@revision"
        )
    hub, errors = (import_extra(f"huggingface_hub{part}", "hub") for part in ("", ".errors"))
    reasons = {
        errors.GatedRepoError: "its owner must grant access; ask for it, and run hf auth login",
        errors.RepositoryNotFoundError: "no such repository; check its name, or run hf auth login",
        errors.RevisionNotFoundError: "no such revision; give a branch, a tag or a commit after @",
        errors.LocalEntryNotFoundError: (
            "it is not in the cache, and the Hub cannot be reached; go online, or load a copy of "
            "its file"
        ),
        errors.EntryNotFoundError: f"it has no {MODEL_FILE}; upload what emgzoo share wrote",
    }
    try:
        return Path(
            hub.hf_hub_download(match["repository"], MODEL_FILE, revision=match["revision"])
        )
    except Exception as error:  # those of the network share no base class with the library's
        other = f"it cannot be downloaded ({' '.join(str(error).split())[:160]}); try again"
        reason = next((text for kind, text in reasons.items() if isinstance(error, kind)), other)
        raise EmgzooError(f"{name}: {reason}") from error
