"""A cable between the host and a simulator, which can damage bytes and be pulled out."""

import contextlib
import os
import random
import select
import threading
import tty
from pathlib import Path

from log_files import damaged


class Cable:
    """The host's end is `port`, a link whose name stays when the cable is plugged in again."""

    def __init__(self, simulator_port, port, bytes_per_fault=0):
        self.port = str(port)
        self.bytes_per_fault = bytes_per_fault
        self.fault_count = 0
        self._simulator_port = simulator_port
        self._draw = random.Random(0)
        self._is_plugged = False

    def __enter__(self):
        self.plug_in()
        return self

    def __exit__(self, *_):
        self.pull_out()

    def plug_in(self):
        self._device = os.open(self._simulator_port, os.O_RDWR | os.O_NOCTTY)
        self._host, self._host_side = os.openpty()
        tty.setraw(self._host_side)
        os.set_blocking(self._host, False)
        Path(self.port).symlink_to(os.ttyname(self._host_side))
        self._is_plugged = True
        self._thread = threading.Thread(target=self._carry)
        self._thread.start()

    def pull_out(self):
        if self._is_plugged:
            self._is_plugged = False
            self._thread.join()
            Path(self.port).unlink()
            for descriptor in (self._device, self._host, self._host_side):
                os.close(descriptor)

    def _carry(self):
        for_host = b""
        while self._is_plugged:
            sources = [self._host] if for_host else [self._host, self._device]
            ready, _, _ = select.select(sources, [self._host] if for_host else [], [], 0.02)
            if self._host in ready:
                os.write(self._device, self._harmed(os.read(self._host, 512), 20))
            if self._device in ready:
                for_host = self._harmed(os.read(self._device, 512), 1)
            with contextlib.suppress(BlockingIOError):
                for_host = for_host[os.write(self._host, for_host) :]

    def _harmed(self, data, weight):
        if self._draw.random() * self.bytes_per_fault < weight * len(data) and self.bytes_per_fault:
            self.fault_count += 1
            return damaged(data, self._draw, 1)
        return data
