"""A substitute for a radio under test: the 802.11a reference receiver, fed from the daemon's `tx` ZMQ tap."""

import json
import subprocess
import sys
from pathlib import Path
from typing import Self

import zmq

from fadeline import Client

_QUIET_MS = 200


class DemoReceiver:
    def __init__(self, fader: Client) -> None:
        self._socket = zmq.Context.instance().socket(zmq.SUB)
        self._socket.rcvhwm = 0  # no limit: queue all samples until good_packets reads them
        self._socket.connect(f"tcp://127.0.0.1:{fader.status().zmq_port + 2}")
        self._socket.subscribe("")
        self._good = 0

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._socket.close()

    def good_packets(self) -> int:
        """Return the total so far. The sweep calls this while the stream is stopped."""
        samples = b"".join(iter(lambda: self._socket.poll(_QUIET_MS) and self._socket.recv(), 0))
        if samples:
            command = [Path(sys.executable).with_name("fadeline"), "decode", "-", "--json"]
            result = subprocess.run(command, input=samples, capture_output=True, check=True)
            self._good += json.loads(result.stdout)["good"]
        return self._good
