"""Does what a new user is told to: the README and the walk-through from a fresh clone, and both kinds of install."""

import json
import os
import re
import signal
import subprocess
import sys
import tempfile
import time
import urllib.request
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent
LOOPBACK = urllib.request.build_opener(urllib.request.ProxyHandler({}))


def run(*command: str | Path, cwd: Path) -> None:
    print("+", *command, flush=True)
    subprocess.run(command, cwd=cwd, check=True, timeout=900)


def get(path: str) -> bytes:
    with LOOPBACK.open(f"http://127.0.0.1:8080{path}", timeout=30) as reply:
        return reply.read()


@contextmanager
def running(ready: str, *command: str | Path, cwd: Path) -> Iterator[None]:
    print("+", *command, flush=True)
    with subprocess.Popen(command, cwd=cwd, stdout=subprocess.PIPE, text=True, start_new_session=True) as process:
        try:
            assert any(line.startswith(ready) for line in process.stdout), "it did not start"
            yield
        finally:
            os.killpg(process.pid, signal.SIGINT)
            process.communicate(timeout=60)


@contextmanager
def serving(*command: str | Path, cwd: Path) -> Iterator[None]:
    with running("Dashboard", *command, cwd=cwd):
        time.sleep(1)
        assert json.loads(get("/v1/status"))["samples_out"] > 0
        assert b"<canvas" in get("/") and get("/static/main.js") and get("/docs")
        yield


def follow_readme(clone: Path) -> None:
    """`make test` is left to .ci/run. Every other command and script runs while `make run` serves."""
    blocks = re.findall(r"```(sh|python)\n(.*?)```", (clone / "README.md").read_text(), re.DOTALL)
    assert "make run" in blocks[0][1] and "make test" in blocks[0][1]
    with serving("make", "run", cwd=clone):
        for language, text in blocks[1:]:
            run(*(("bash", "-ec") if language == "sh" else (clone / ".venv/bin/python", "-c")), text, cwd=clone)
        assert json.loads(get("/v1/channel"))["model"] == "E"


def follow_walkthrough(clone: Path) -> None:
    """The board and the daemon keep running, as in terminals of their own."""
    blocks = re.findall(r"```(sh|python)\n(.*?)```", (clone / "docs/walkthrough.md").read_text(), re.DOTALL)
    with ExitStack() as terminals:
        for language, text in blocks:
            command = ("bash", "-ec", f"PATH=$PWD/.venv/bin:$PATH; exec {text}")
            if text.startswith("fadeline serve"):
                terminals.enter_context(serving(*command, cwd=clone))
            elif text.startswith("fadeline virtual-pluto"):
                terminals.enter_context(running("Virtual Pluto", *command, cwd=clone))
            else:
                run(*(command if language == "sh" else (clone / ".venv/bin/python", "-c", text)), cwd=clone)


def install_elsewhere(clone: Path, folder: Path) -> None:
    pip, fadeline = folder / "venv/bin/pip", folder / "venv/bin/fadeline"
    run(sys.executable, "-m", "venv", "venv", cwd=folder)
    run(pip, "wheel", "--quiet", "--no-deps", clone, cwd=folder)
    run(pip, "install", "--quiet", *folder.glob("*.whl"), cwd=folder)
    with serving(fadeline, "serve", cwd=folder):
        assert json.loads(get("/v1/status"))["engine"] == "numba"
    run(pip, "uninstall", "--quiet", "--yes", "fadeline", "numba", cwd=folder)
    run(pip, "install", "--quiet", "--no-deps", f"git+{clone.as_uri()}", cwd=folder)
    with serving(fadeline, "serve", cwd=folder):
        assert json.loads(get("/v1/status"))["engine"] == "numpy"


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as name:
        scratch = Path(name)
        os.environ["FADELINE_DATA_DIR"] = str(scratch / "data")
        run("git", "clone", "--quiet", ROOT, "clone", cwd=scratch)
        follow_readme(scratch / "clone")
        follow_walkthrough(scratch / "clone")
        install_elsewhere(scratch / "clone", scratch)
