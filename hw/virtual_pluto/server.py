"""Puts a virtual board on a loopback port, and can pull its plug."""

import socket
import threading
from contextlib import suppress
from typing import Self

from emulator.base.errors import FadelineError
from hw.ad936x.facts import RX_DEVICE, TX_DEVICE
from hw.virtual_pluto.board import VirtualBoard
from hw.virtual_pluto.link import Link
from hw.virtual_pluto.session import Session

HOST = "127.0.0.1"


class VirtualPluto:
    """`with VirtualPluto(board) as pluto:` serves it at `pluto.uri`."""

    def __init__(self, board: VirtualBoard, link: Link | None = None, port: int = 0) -> None:
        self.board, self.link, self.port = board, link or Link(), port
        self._listener: socket.socket | None = None
        self._connections: dict[socket.socket, None] = {}
        """Oldest first, so that a client that loses its streams has already lost its control connection."""

    def __enter__(self) -> Self:
        self.plug_in()
        return self

    def __exit__(self, *_: object) -> None:
        self.unplug()

    @property
    def uri(self) -> str:
        return f"ip:{HOST}:{self.port}"

    def plug_in(self) -> None:
        if self._listener:
            return
        try:
            self._listener = socket.create_server((HOST, self.port))
        except OSError as error:
            raise FadelineError(f"cannot listen on {HOST}:{self.port}: {error.strerror}") from None
        self.port = self._listener.getsockname()[1]
        self._acceptor = threading.Thread(target=self._accept, args=(self._listener,), daemon=True)
        self._acceptor.start()

    def unplug(self) -> None:
        """Drop every connection and refuse new ones. The board forgets its settings, as on a power cut."""
        if listener := self._listener:
            self._listener = None
            _hang_up(listener)
            self._acceptor.join(1)
            listener.close()
            self.board.power_off()
            for connection in list(self._connections):
                _hang_up(connection)

    def stats(self) -> dict[str, object]:
        """Sample numbers are on the board's own clock."""
        board = self.board
        return {
            "sample": board.look(),
            "rx_started_at": board.started_at.get(RX_DEVICE),
            "tx_started_at": board.started_at.get(TX_DEVICE),
            "overflows": board.losses[RX_DEVICE].count,
            "underflows": board.losses[TX_DEVICE].count,
            "rx_lost_samples": board.losses[RX_DEVICE].samples,
            "tx_gap_samples": board.losses[TX_DEVICE].samples,
            "tx_zero_samples": board.zero_samples,
            "tx_cyclic_samples": board.cyclic_samples,
            "tone_samples": board.front_end.tone_samples,
            "calibration_tones_hz": list(board.attributes.tones_hz),
            "tx_muted": board.front_end.muted,
        }

    def _accept(self, listener: socket.socket) -> None:
        with suppress(OSError):
            while True:
                connection = listener.accept()[0]
                self._connections[connection] = None
                threading.Thread(target=self._serve, args=(connection,), daemon=True).start()

    def _serve(self, connection: socket.socket) -> None:
        with connection:
            connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            Session(connection, self.board, self.link).serve()
        del self._connections[connection]


def _hang_up(connection: socket.socket) -> None:
    with suppress(OSError):
        connection.shutdown(socket.SHUT_RDWR)
