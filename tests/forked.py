"""Starts `fadeline` as a fork of a process that has already imported it, which halves what a daemon's start costs.

It is the same `main`, in a process of its own, and it launches its loop as always. Only the interpreter's own start and
end are left out, so the tests of those run the installed command.
"""

import multiprocessing
import os
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress

_SERVER = multiprocessing.get_context("forkserver")
_SERVER.set_forkserver_preload(["api.cli.main", "api.serve", "api.dashboard.routes", "api.rest.app"])


def _run(command, folder, environment, streams):
    from api.cli.main import main

    for number, stream in enumerate(streams):
        os.dup2(stream.fileno(), number)
        stream.close()
    sys.stdin, sys.argv = os.fdopen(0), command
    os.chdir(folder)
    os.environ.clear()
    os.environ.update(environment)
    main()


class Forked:
    """As much of `subprocess.Popen`, with three pipes of text, as the tests use."""

    def __init__(self, command):
        (its_in, ours_in), (ours_out, its_out), (ours_err, its_err) = (_SERVER.Pipe(duplex=False) for _ in range(3))
        with its_in, ours_in, ours_out, its_out, ours_err, its_err:
            arguments = command, os.getcwd(), dict(os.environ), (its_in, its_out, its_err)
            self._process = _SERVER.Process(target=_run, args=arguments, daemon=True)
            self._process.start()
            self.stdin, self.stdout, self.stderr = (
                os.fdopen(os.dup(end.fileno()), mode)
                for end, mode in ((ours_in, "w"), (ours_out, "r"), (ours_err, "r"))
            )
        self.args, self.pid, self.terminate = command, self._process.pid, self._process.terminate

    @property
    def returncode(self):
        return self._process.exitcode

    def send_signal(self, number):
        if self.returncode is None:
            with suppress(ProcessLookupError):
                os.kill(self.pid, number)

    def wait(self, timeout):
        self._process.join(timeout)
        if self.returncode is None:
            raise subprocess.TimeoutExpired(self.args, timeout)
        return self.returncode

    def communicate(self, timeout):
        with suppress(BrokenPipeError):
            self.stdin.close()
        with self.stdout, self.stderr, ThreadPoolExecutor() as pool:
            texts = pool.map(lambda stream: stream.read(), (self.stdout, self.stderr))
            try:
                self.wait(timeout)
            finally:
                self._process.kill()
            return tuple(texts)
