"""One client connection, in libiio 0.x's line protocol.

A command is a line; the reply is a number, negative for an errno, and then that many bytes where there are any.
A client keeps one connection for attributes, and opens another for each buffer.
"""

import errno
import socket
from dataclasses import dataclass

import numpy as np

from hw.virtual_pluto.attributes import Key, refusal
from hw.virtual_pluto.board import VirtualBoard
from hw.virtual_pluto.dma import Pairs, Queue, RxQueue, TxQueue
from hw.virtual_pluto.link import Link

_LONGEST_LINE = 1024
_LONGEST_VALUE = 65536


@dataclass
class _Stream:
    queue: Queue
    mask: str
    channels: list[int]
    """Scan indices; 0 and 1 are I and Q. A second pair reads as zeros and transmits nowhere."""
    pairs: Pairs
    used: bool = False


class Session:
    def __init__(self, connection: socket.socket, board: VirtualBoard, link: Link) -> None:
        self._socket, self._board, self._link = connection, board, link
        self._reader = connection.makefile("rb")
        self._streams: dict[str, _Stream] = {}

    def serve(self) -> None:
        try:
            while line := self._reader.readline(_LONGEST_LINE):
                if words := line.decode("ascii", "replace").split():
                    if words[0].upper() == "EXIT":
                        break
                    self._link.carry(0)
                    self._answer(words[0].upper(), words[1:])
        except OSError:
            pass  # the client has gone
        finally:
            for device in list(self._streams):
                self._close(device)
            self._reader.close()

    def _answer(self, command: str, words: list[str]) -> None:
        try:
            reply = self._run(command, words)
        except (ValueError, IndexError):
            reply = b"%d\n" % -errno.EINVAL
        except OSError as error:
            reply = b"%d\n" % -(error.errno or errno.EIO)
        self._socket.sendall(reply)

    def _run(self, command: str, words: list[str]) -> bytes:
        if command == "VERSION":
            return b"0.24.virtual\n"
        if command == "PRINT":
            return _sized(self._board.attributes.xml)
        if command == "TIMEOUT":
            return b"0\n"
        if command == "WRITE":
            return self._write(words)
        if command not in ("READ", "GETTRIG", "SET", "OPEN", "CLOSE", "READBUF", "WRITEBUF"):
            raise refusal(errno.EINVAL)
        device = self._device(words[0])
        match command:
            case "READ":
                return _sized(self._board.read_attribute(self._key(words)).encode() + b"\0")
            case "GETTRIG":
                raise refusal(errno.ENOENT)
            case "SET":
                self._board.set_buffer_count(device, int(words[2]))
            case "OPEN":
                self._open(device, int(words[1]), words[2], "CYCLIC" in words)
            case "CLOSE":
                self._close(device)
            case "READBUF":
                return self._read_buffer(self._stream(device), int(words[1]))
            case "WRITEBUF":
                return self._write_buffer(self._stream(device), int(words[1]))
        return b"0\n"

    def _device(self, word: str) -> str:
        names = self._board.attributes.names
        if word not in names and word not in names.values():
            raise refusal(errno.ENODEV)
        return names.get(word, word)

    def _key(self, words: list[str]) -> Key:
        device, *place, attribute = words
        kind, channel = [*place, "", ""][:2]
        return self._device(device), kind.upper(), channel, attribute

    def _stream(self, device: str) -> _Stream:
        if device not in self._streams:
            raise refusal(errno.EBADF)
        self._streams[device].used = True
        return self._streams[device]

    def _write(self, words: list[str]) -> bytes:
        size = int(words[-1])
        if not 0 <= size <= _LONGEST_VALUE:
            raise refusal(errno.EFBIG)
        text = self._reader.read(size).decode().strip("\0\n ")
        self._board.write_attribute(self._key(words[:-1]), text)
        return b"%d\n" % size

    def _open(self, device: str, size: int, mask: str, cyclic: bool) -> None:
        channels = [index for index in range(4) if int(mask, 16) >> index & 1]
        if not channels:
            raise refusal(errno.EINVAL)
        queue = self._board.open(device, size, cyclic)
        self._streams[device] = _Stream(queue, mask, channels, np.empty((size, 2), "<i2"))

    def _close(self, device: str) -> None:
        if stream := self._streams.pop(device, None):
            self._board.close(device, stream.queue, stream.used)

    def _read_buffer(self, stream: _Stream, size: int) -> bytes:
        if not isinstance(stream.queue, RxQueue) or size != 2 * len(stream.channels) * stream.queue.size:
            raise refusal(errno.EINVAL)
        self._board.capture(stream.queue, stream.pairs)
        data = stream.pairs
        if stream.channels != [0, 1]:
            data = np.ascontiguousarray(np.pad(data, ((0, 0), (0, 2)))[:, stream.channels])
        self._link.carry(size)
        self._socket.sendall(b"%d\n%s\n" % (size, stream.mask.encode()), getattr(socket, "MSG_MORE", 0))
        self._socket.sendall(data.data.cast("B"))
        return b""

    def _write_buffer(self, stream: _Stream, size: int) -> bytes:
        count, odd = divmod(size, 2 * len(stream.channels))
        if not isinstance(stream.queue, TxQueue) or odd or not 0 < count <= stream.queue.size:
            raise refusal(errno.EINVAL)
        self._socket.sendall(b"0\n")
        data = np.empty((count, len(stream.channels)), "<i2")
        if self._reader.readinto(data.data.cast("B")) != size:
            raise refusal(errno.EPIPE)
        self._link.carry(size)
        if stream.channels != [0, 1]:
            every = np.zeros((count, 4), "<i2")
            every[:, stream.channels] = data
            data = every[:, :2].copy()
        data &= ~0xF  # the DAC takes the top 12 bits
        self._board.transmit(stream.queue, data)
        return b"%d\n" % size


def _sized(payload: bytes) -> bytes:
    return b"%d\n%s\n" % (len(payload), payload)
