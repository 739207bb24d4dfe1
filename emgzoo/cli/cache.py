"""Show the size of the cache, and remove what is stale: files whose source has changed, damaged
and unfinished ones, and features that another release made."""

import argparse
from collections import defaultdict

from emgzoo.cli.terminal import print_table, say
from emgzoo.errors import EmgzooError
from emgzoo.storage.tables import Table


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--cache", help="by default $EMGZOO_CACHE, or ~/.cache/emgzoo")
    parser.add_argument("--clean", action="store_true", help="remove the stale files")
    parser.add_argument(
        "--unused", type=float, metavar="DAYS", help="also count files this long unused as stale"
    )


def run(options: argparse.Namespace) -> None:
    from rich.filesize import decimal

    from emgzoo.data.cache.housekeeping import remove, survey
    from emgzoo.data.cache.store import cache_folder

    if options.unused is not None and not options.unused >= 0:
        raise EmgzooError(f"--unused is {options.unused:g}; give a number of days from 0")
    folder = cache_folder(options.cache)
    entries, groups = survey(folder, options.unused), defaultdict(list)
    say(f"{folder} holds {decimal(sum(entry.size for entry in entries))}.")
    for entry in entries:
        groups[entry.kind, entry.stale or "no"].append(entry.size)
    if groups:
        rows = [[kind, len(x), decimal(sum(x)), why] for (kind, why), x in groups.items()]
        print_table(Table(["Content", "Files", "Size", "Stale"], rows))
    if options.clean:
        removed = [entry.size for entry in remove(entries)]
        say(f"Removed {len(removed)} stale files, which frees {decimal(sum(removed))}.")
    elif stale := [entry.size for entry in entries if entry.stale]:
        say(f"Add --clean to remove the stale files, and free {decimal(sum(stale))}.")
