import json
import socket
import struct

import pytest


class Client:
    """Stands in for the autopilot. With a `bridge` in this process, it lets that take each packet."""

    def __init__(self, address, bridge=None, outputs=16):
        self.address, self.bridge, self.outputs, self.count = address, bridge, outputs, -1
        self.socket = socket.socket(socket.AF_INET, socket.SOCK_DGRAM)
        self.socket.bind(("127.0.0.1", 0))
        self.socket.settimeout(0 if bridge else 20)

    def packet(self, count, motors=(1000,) * 4, rate=1200):
        pulses = [1500, 1500, 1000, 1500, *motors] + [0] * (self.outputs - 8)
        return struct.pack(f"<HHI{self.outputs}H", {16: 18458, 32: 29569}[self.outputs], rate, count, *pulses)

    def send(self, packet):
        """The reply, or None."""
        self.socket.sendto(packet, self.address)
        if self.bridge is not None:
            self.socket.settimeout(5 if self.bridge.serve() else 0)
        try:
            return self.socket.recv(4096)
        except BlockingIOError:
            return None

    def fly(self, frames=1, motors=(1000,) * 4, rate=1200):
        for _ in range(frames):
            self.count += 1
            reply = self.send(self.packet(self.count % 2**32, motors, rate))
        return json.loads(reply)


@pytest.fixture
def client():
    made = []

    def make(*arguments, **keywords):
        made.append(Client(*arguments, **keywords))
        return made[-1]

    yield make
    for each in made:
        each.socket.close()
