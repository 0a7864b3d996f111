"""The package that users import, and the names of earlier releases."""

import re
import subprocess
import sys

import api.client
import emulator
import fadeline
from tests.harness import ROOT


def test_it_imports_beside_a_users_own_api_and_hw(tmp_path):
    (tmp_path / "api.py").write_text("raise SystemExit('the wrong api')")
    (tmp_path / "hw").mkdir()
    (tmp_path / "hw/__init__.py").write_text("raise SystemExit('the wrong hw')")
    (tmp_path / "main.py").write_text("from fadeline import *\nClient().close()\nprint(len(Channel().process([1, 2])))")
    result = subprocess.run([sys.executable, "main.py"], cwd=tmp_path, capture_output=True, text=True)
    assert (result.stdout, result.stderr) == ("2\n", "")


def test_released_names_are_the_same_objects():
    for module, names in (
        (emulator, "Channel Model FadelineError InvalidValueError"),
        (api.client, "Client Status Message Subscriber"),
    ):
        assert all(getattr(module, name) is getattr(fadeline, name) for name in names.split())


def test_the_manual_lists_every_name():
    page = (ROOT / "docs/python.md").read_text()
    assert [name for name in fadeline.__all__ if not re.search(rf"`{name}\b", page)] == []
