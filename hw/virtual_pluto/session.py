"""One client connection, in libiio 0.x's line protocol.

A command is a line; the reply is a number, negative for an errno, and then that many bytes where there are any.
A client keeps one connection for attributes, and opens another for each buffer. READBUF and WRITEBUF may be of any
length, and then move one buffer after another.
"""

import errno
import socket
from dataclasses import dataclass

import numpy as np

from hw.ad936x.facts import LARGEST_BUFFER_BYTES, TX_DEVICE
from hw.virtual_pluto.attributes import Key, refusal
from hw.virtual_pluto.board import Client, VirtualBoard
from hw.virtual_pluto.link import Link

_LONGEST_LINE = 1024
_LONGEST_VALUE = 65536
_MORE = getattr(socket, "MSG_MORE", 0)


@dataclass
class _Stream:
    client: Client
    mask: str
    channels: list[int]
    """Scan indices: 0 and 1 are I and Q, and 2 and 3 the second channel's."""

    @property
    def width(self) -> int:
        return 2 if max(self.channels) < 2 else 4


class Session:
    def __init__(self, connection: socket.socket, board: VirtualBoard, link: Link) -> None:
        self._socket, self._board, self._link = connection, board, link
        self._reader = link.reader(connection)
        self._streams: dict[str, _Stream] = {}

    def serve(self) -> None:
        try:
            while line := self._reader.readline(_LONGEST_LINE):
                if words := line.decode("ascii", "replace").split():
                    if words[0].upper() == "EXIT":
                        break
                    self._link.wait_out_stall()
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
        if reply:
            self._link.wait_out_stall()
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
        if device in self._streams:
            raise refusal(errno.EBUSY)
        self._board.open(client := Client(device, size, 2 * len(channels), cyclic))
        self._streams[device] = _Stream(client, mask, channels)

    def _close(self, device: str) -> None:
        if stream := self._streams.pop(device, None):
            self._board.close(stream.client)

    def _read_buffer(self, stream: _Stream, size: int) -> bytes:
        """What the request leaves of the last buffer is thrown away."""
        if size < stream.client.sample_bytes:
            return b"0\n"
        mask = stream.mask.encode() + b"\n"
        while size >= stream.client.sample_bytes:
            pairs = self._board.capture(stream.client, stream.width)
            if len(stream.channels) != stream.width:
                pairs = np.ascontiguousarray(pairs[:, stream.channels])
            data = pairs.data.cast("B")[:size]
            self._socket.sendall(b"%d\n%s" % (len(data), mask), _MORE)
            for chunk in self._link.carry(data):
                self._socket.sendall(chunk)
            size, mask = size - len(data), b""
        return b"0\n" if size else b""

    def _write_buffer(self, stream: _Stream, size: int) -> bytes:
        client = stream.client
        total, odd = divmod(size, client.sample_bytes)
        too_long = min(total, client.size) * client.sample_bytes > LARGEST_BUFFER_BYTES
        if client.device != TX_DEVICE or odd or total < 1 or too_long:
            raise refusal(errno.EINVAL)
        self._socket.sendall(b"0\n")
        for start in range(0, total, client.size):
            data = np.empty((min(client.size, total - start), len(stream.channels)), "<i2")
            self._reader.peek(1)  # the link's time starts with the first byte
            for chunk in self._link.carry(data.data.cast("B")):
                if self._reader.readinto(chunk) != len(chunk):
                    raise refusal(errno.EPIPE)
            if len(stream.channels) != stream.width:
                every = np.zeros((len(data), stream.width), "<i2")
                every[:, stream.channels] = data
                data = every
            data &= ~0xF  # the DAC takes the top 12 bits
            self._board.transmit(client, data)
        return b"%d\n" % size


def _sized(payload: bytes) -> bytes:
    return b"%d\n%s\n" % (len(payload), payload)
