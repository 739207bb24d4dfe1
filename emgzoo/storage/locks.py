"""Locks that hold between the nodes of a cluster.

`flock` is missing on some shared file systems, and on others it holds only within one node. A
lease needs nothing but creating a file. Its holder keeps touching it, so that one whose holder
was killed runs out by itself; on the same computer it is taken over at once. A process
that waits times the touches by its own clock, so the nodes' clocks need not agree.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from filelock import SoftFileLease, Timeout

from emgzoo.errors import EmgzooError

LEASE_SECONDS = 30.0  # all who share a folder must agree on this, so it cannot change
LONGER_THAN_A_LEASE = 1.2  # a wait that tells a living holder from one that died on another node
SUFFIX = ".lease"


class Busy(Exception):
    """Another process holds the lock."""


@contextmanager
def locked(path: Path, leases: float | None = None) -> Iterator[None]:
    """Hold `path`. `leases` is how many lease times to wait; by default there is no limit."""
    lease = SoftFileLease(path.with_name(path.name + SUFFIX), lease_duration=LEASE_SECONDS)
    try:
        lease.acquire(timeout=-1 if leases is None else leases * LEASE_SECONDS)
    except Timeout:
        raise Busy(path) from None
    except OSError as error:
        raise EmgzooError(
            f"{path.parent}: cannot hold a lock ({error.strerror or error}); check its permissions "
            "and free space, or choose another folder"
        ) from error
    try:
        yield
    finally:
        lease.release()
