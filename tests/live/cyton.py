"""A mock of OpenBCI's Cyton on a pseudo-terminal, for BrainFlow's own driver to talk to."""

import os
import re
import select
import threading
import time
import tty

MICROVOLTS_PER_COUNT = 4.5e6 / 24 / (2**23 - 1)


class Cyton:
    """Every channel of packet n holds n. `lost` packets are never sent, as by a poor radio."""

    def __init__(self, lost=()):
        self._device, self._port = os.openpty()
        tty.setraw(self._port)
        self.port, self.commands, self._lost = os.ttyname(self._port), [], set(lost)
        self._began, self._sent, self._closing = None, 0, threading.Event()
        self._thread = threading.Thread(target=self._run)

    def __enter__(self):
        self._thread.start()
        return self

    def __exit__(self, *_):
        self._closing.set()
        self._thread.join()
        os.close(self._device)
        os.close(self._port)

    def _obey(self, command):
        self.commands.append(command)
        if command in "bs":
            self._began, self._sent = time.monotonic() if command == "b" else None, 0
        else:
            is_known = command in "vd" or command[1] in "12345678"
            os.write(self._device, b"Success$$$" if is_known else b"Failure: no such channel$$$")

    def _run(self):
        while not self._closing.is_set():
            if select.select([self._device], [], [], 0.02)[0]:
                for command in re.findall(r"x.{7}X|.", os.read(self._device, 256).decode()):
                    self._obey(command)
            while self._began and self._sent < 250 * (time.monotonic() - self._began):
                self._sent += 1
                if self._sent not in self._lost:
                    values = self._sent.to_bytes(3, "big") * 8
                    os.write(
                        self._device, bytes([0xA0, self._sent % 256, *values, *bytes(6), 0xC0])
                    )
