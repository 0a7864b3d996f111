"""The real iiod, as a server in front of a virtual Pluto."""

import socket
import subprocess
from contextlib import suppress

from hw.virtual_pluto.server import VirtualPluto
from tests.harness import free_port, until


class BehindIiod(VirtualPluto):
    def __init__(self, program, board, link):
        assert [name for _, name in socket.if_nameindex() if _is_up(name)] == ["lo"], "iiod needs `unshare --net`"
        super().__init__(board, link)
        self._program, self._front_port = program, free_port()

    def __enter__(self):
        super().__enter__()
        command = [self._program, "-u", super().uri, "-p", str(self._front_port)]
        self._iiod = subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
        until(self._answers)
        return self

    def __exit__(self, *_):
        self._iiod.kill()
        self._iiod.wait()
        super().__exit__()

    @property
    def uri(self):
        return f"ip:127.0.0.1:{self._front_port}"

    def _answers(self):
        assert self._iiod.poll() is None, "iiod did not start"
        with suppress(OSError), socket.create_connection(("127.0.0.1", self._front_port)):
            return True


def _is_up(interface):
    return "UP" in subprocess.run(["ip", "-brief", "link", "show", interface], capture_output=True, text=True).stdout
