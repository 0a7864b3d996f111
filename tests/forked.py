"""Starts `fadeline serve` as a fork of a process that has imported it, since imports are most of what a start costs.

The supervisor and its first worker run their own `main`, each in a process of its own. Only the interpreter's start and
end are left out, so the tests of those run the installed command.
"""

import multiprocessing
import os
import socket
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress

_SERVER = multiprocessing.get_context("forkserver")
_SERVER.set_forkserver_preload(["tests.forked", "tests.preloaded"])


class _Child:
    """As much of `subprocess.Popen` as the supervisor and the tests use."""

    def __init__(self, process):
        process.start()
        self._process, self.pid, self.terminate, self.kill = process, process.pid, process.terminate, process.kill

    @property
    def returncode(self):
        return self._process.exitcode

    def send_signal(self, number):
        if self.returncode is None:
            with suppress(ProcessLookupError):
                os.kill(self.pid, number)

    def wait(self, timeout=None):
        self._process.join(timeout)
        if self.returncode is None:
            raise subprocess.TimeoutExpired("fadeline", timeout)
        return self.returncode


class Forked(_Child):
    """With three pipes of text."""

    def __init__(self, command):
        (its_in, our_in), (our_out, its_out), (our_err, its_err) = (_SERVER.Pipe(duplex=False) for _ in range(3))
        with its_in, our_in, our_out, its_out, our_err, its_err:
            arguments = command, os.getcwd(), dict(os.environ), (its_in, its_out, its_err)
            super().__init__(_SERVER.Process(target=_supervise, args=arguments))
            self.stdin = os.fdopen(os.dup(our_in.fileno()), "w")
            self.stdout, self.stderr = (os.fdopen(os.dup(end.fileno())) for end in (our_out, our_err))

    def communicate(self, timeout):
        with suppress(BrokenPipeError):
            self.stdin.close()
        with self.stdout, self.stderr, ThreadPoolExecutor() as pool:
            texts = pool.map(lambda stream: stream.read(), (self.stdout, self.stderr))
            try:
                self.wait(timeout)
            finally:
                self.kill()
            return tuple(texts)


def _supervise(command, folder, environment, streams):
    from api.cli.main import main

    for number, stream in enumerate(streams):
        os.dup2(stream.fileno(), number)
        stream.close()
    sys.argv, sys.stdout, sys.stderr = command, os.fdopen(1, "w"), os.fdopen(2, "w", 1)
    os.chdir(folder)
    os.environ.clear()
    os.environ.update(environment)
    ours, theirs = socket.socketpair()
    worker = _Child(multiprocessing.get_context("fork").Process(target=_work, args=(theirs, ours)))  # no threads yet
    popen = subprocess.Popen

    def launch(command, pass_fds, env):
        subprocess.Popen = popen
        socket.send_fds(ours, [b"."], pass_fds)
        return worker

    subprocess.Popen = launch
    with ours:
        main()


def _work(own_end, other_end):
    from api.worker.main import main

    other_end.close()
    if fds := socket.recv_fds(own_end, 1, 2)[1]:
        sys.argv[1:], sys.stdin = map(str, fds), os.fdopen(0)
        main()
