"""Check this computer in about a minute: versions, the launcher, locks in the cache folder, and a
tiny run on simulated signal on every device, which must agree with the CPU."""

import argparse

from emgzoo.cli.terminal import say


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--device", nargs="+", default=[], help="by default, every one in sight")
    parser.add_argument("--cache", help="by default $EMGZOO_CACHE, or ~/.cache/emgzoo")


def run(options: argparse.Namespace) -> int:
    from emgzoo.cli.diagnostics.doctor import checks
    from emgzoo.inference.devices import choose_device

    failed, devices = 0, [str(choose_device(name)) for name in options.device]
    for topic, check in checks(devices, options.cache).items():
        try:
            say(f"ok     {topic}: {check()}.")
        except Exception as error:  # a driver can raise anything, and the other checks still matter
            say(f"FAILED {topic}: {' '.join(str(error).split())[:400] or repr(error)}.")
            failed += 1
    if failed:
        say(f"Failed checks: {failed}. docs/recipes.md says how to choose a build of torch.")
    return int(bool(failed))
