"""No command writes over what it reads or over results, and a sweep leaves nothing behind."""

import hashlib
import json
import os
import shutil
import signal
import subprocess
from pathlib import Path

import numpy as np
import psutil
import pytest

import fadeline
from fadeline import Watcher
from fadeline.sweeps.journal import Journal
from tests.harness import FADELINE, ROOT, until

TABLE = "delay_ns,power_db\n0,0\n50,-3\n"
QUICK = {"packets": 1, "jobs": 1, "packet_bytes": 8, "csv": "p.csv"}


@pytest.mark.parametrize(
    "command",
    [
        "sweep --snr 10 --model room.csv --csv room.csv",
        "sweep --snr 10 --model A,room.csv --html link.html",
        "sweep --snr 10 --model room.csv --plot hard.png",
        "apply x.cf32 link.cf32 --model room.csv",
        "apply x.cf32 link.cf32 --scenario room.csv",
        "verify --model room.csv --json link.html",
        "models room.csv --plot hard.png",
        "serve --model room.csv --sink link.cf32 --port 0 --zmq-port 0",
    ],
)
def test_an_output_that_is_an_input_is_refused_through_any_link(cli, command):
    text = '[[steps]]\nmodel = "A"\nduration_s = 1\n' if "scenario" in command else TABLE
    Path("room.csv").write_text(text)
    np.ones(100, np.complex64).tofile("x.cf32")
    os.link("room.csv", "hard.png")
    for name in ("link.html", "link.cf32"):
        Path(name).symlink_to("room.csv")
    result = cli(*command.split())
    assert (result.status, Path("room.csv").read_text()) == (2, text) and "same file" in result.err


def test_a_sweep_from_python_is_guarded_too(cli):
    Path("room.csv").write_text(TABLE)
    with pytest.raises(fadeline.InvalidValueError, match="same file"):
        fadeline.sweep("room.csv", 10, csv="room.csv")
    assert cli("verify", "--json", "a", "--html", "./a").status == 2


def test_a_file_that_is_stdin_is_an_input_too(tmp_path):
    np.ones(100, np.complex64).tofile(path := tmp_path / "x.cf32")
    with path.open("rb") as file:
        result = subprocess.run([FADELINE, "apply", "-", path, "--format", "cf32"], stdin=file, capture_output=True)
    assert b"same file" in result.stderr and (np.fromfile(path, np.complex64) == 1).all()


def test_a_replay_does_not_overwrite_the_recordings_own_output(cli):
    for file in (ROOT / "tests/data").glob("version-2.*"):
        shutil.copy(file, ".")
    for name in ("version-2.output.sigmf-meta", "version-2.output.sigmf-data"):
        assert "same file" in cli("replay", "version-2", name).err


def interrupted(*args, after=1, **options):
    points = []

    def count(point):
        points.append(point)
        if len(points) == after:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        fadeline.sweep(*args, watcher=Watcher(count), **QUICK | options)


def rows():
    return [line.split(",")[:2] for line in Path("p.csv").read_text().splitlines()[1:]]


def test_resuming_with_fewer_points_keeps_the_measured_ones(cli):
    interrupted(["A", "B"], [5, 10], after=3)
    assert len(fadeline.sweep("A", 10, **QUICK)) == 1
    assert sorted(rows()) == [["A", "10"], ["A", "5"], ["B", "5"]]


def test_finished_results_stay_until_the_next_sweep_has_finished(cli):
    fadeline.sweep("A", [5, 10], **QUICK)
    finished, notes = Path("p.csv").read_text(), []
    for _ in range(2):
        interrupted("B", [1, 2, 3], seed=4)
        assert Path("p.csv").read_text() == finished
    fadeline.sweep("B", [1, 2, 3], seed=4, watcher=Watcher(note=notes.append), **QUICK)
    assert rows() == [["B", "1"], ["B", "2"], ["B", "3"]] and "resuming with 1 points" in notes[-1]


def test_a_journal_of_the_first_release_resumes(cli):
    Path("p.csv").write_text("model\n")
    conditions = hashlib.sha256(b'["basis", {"A": "taps"}]').hexdigest()
    Path(".p.csv.resume").write_text(json.dumps({"conditions": conditions, "points": [["A", 5, 24, 4, 2, 0.5, 0, 1]]}))
    journal = Journal(Path("p.csv"), None, "basis", {"A": "taps"}, True)
    assert ([point.per for point in journal.kept], journal.spares_csv) == ([0.5], False)


@pytest.mark.parametrize("slot", ["{}", '"{}"', '"$(echo "if={}" | cut -c4-)"', "$(sh -c 'echo {}')"])
def test_the_faded_files_name_works_inside_any_quotes(cli, monkeypatch, slot):
    (folder := Path("my temp's").resolve()).mkdir()
    monkeypatch.setattr("tempfile.tempdir", str(folder))
    result = cli("sweep", "--snr", 10, "--packets", 1, "--receiver", f"test -s {slot} && echo 1")
    assert "0 of 1" in result.out and not list(folder.iterdir())


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGKILL])
@pytest.mark.slow
def test_workers_and_their_files_end_with_the_sweep(tmp_path, number):
    command = [FADELINE, "sweep", "--snr", "10", "--jobs", "2", "--engine", "numpy", "--receiver", "sleep 100 #{}"]
    with subprocess.Popen(command, env=os.environ | {"TMPDIR": str(tmp_path)}, stderr=subprocess.DEVNULL) as sweep:
        family = psutil.Process(sweep.pid)
        until(lambda: sum(each.name() == "sleep" for each in family.children(recursive=True)) == 2)
        children = family.children(recursive=True)
        sweep.send_signal(number)
    until(lambda: not any(map(is_running, children)))
    assert not list(tmp_path.iterdir())


def is_running(process):
    try:
        return process.status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False


@pytest.mark.parametrize("command", ["models", "sweep --snr 10 --packets 1 --jobs 1 --engine numpy"])
@pytest.mark.slow
def test_a_full_stdout_is_one_message(command):
    with open("/dev/full", "w") as full:
        result = subprocess.run([FADELINE, *command.split()], stdout=full, stderr=subprocess.PIPE, text=True)
    assert (result.returncode, result.stderr.count("\n")) == (1, 1) and "No space left" in result.stderr
