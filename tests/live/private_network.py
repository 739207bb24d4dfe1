"""Keeps LSL, which looks for streams by multicast, from reaching any other computer."""

import os
import shutil
import subprocess
import sys

LSL_SETTINGS = """
[ports]
IPv6 = disable
[multicast]
ResolveScope = machine
ListenAddress = 127.0.0.1
[lab]
KnownPeers = {127.0.0.1}
[log]
level = -2
"""
# Brings the loopback up, which is down in a new namespace, and goes on with the arguments.
WITH_LOOPBACK = """
import fcntl, os, socket, struct, sys
fcntl.ioctl(socket.socket(), 0x8914, struct.pack("16sH14x", b"lo", 0x41))
os.execv(sys.argv[1], sys.argv[1:])
"""


def _succeeds(command):
    return not subprocess.run([*command, sys.executable, "-c", ""], capture_output=True).returncode


def run_privately(arguments, folder, **options):
    """Python with these arguments, in a network namespace of its own where that is allowed."""
    (settings := folder / "lsl_api.cfg").write_text(LSL_SETTINGS)
    ways = [["unshare", flags, sys.executable, "-c", WITH_LOOPBACK] for flags in ("-n", "-rn")]
    prefix = next(filter(_succeeds, ways), []) if shutil.which("unshare") else []
    environment = os.environ | {"LSLAPICFG": str(settings)}
    return subprocess.run(
        [*prefix, sys.executable, *map(str, arguments)], env=environment, **options
    )
