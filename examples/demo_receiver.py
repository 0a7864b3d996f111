"""Stands in for a radio under test: the 802.11a reference receiver, on what the daemon's `tx` tap shows."""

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
        self._socket.rcvhwm = 0  # it keeps all that comes until it is asked
        self._socket.connect(f"tcp://127.0.0.1:{fader.status().zmq_port + 2}")
        self._socket.subscribe("")
        self._good = 0

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._socket.close()

    def good_packets(self) -> int:
        """So far. The sweep asks while the stream is stopped."""
        heard = b"".join(iter(lambda: self._socket.poll(_QUIET_MS) and self._socket.recv(), 0))
        if heard:
            command = [Path(sys.executable).with_name("fadeline"), "decode", "-", "--json"]
            self._good += json.loads(subprocess.run(command, input=heard, capture_output=True, check=True).stdout)[
                "good"
            ]
        return self._good
