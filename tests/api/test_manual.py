"""The manual against the product."""

import itertools
import re
import shlex
from pathlib import Path

from api.cli.options import OPTIONS
from api.setup.config import Config
from tests.harness import ROOT, until


def test_every_setting_has_a_flag_and_a_row():
    page = (ROOT / "docs/settings.md").read_text()
    assert OPTIONS.keys() == Config.model_fields.keys()
    assert [name for name in OPTIONS if f"`{name}`" not in page] == []


def prose_of(page: Path) -> str:
    return re.sub(r"(?ms)^```.*?^```", "", page.read_text())


def anchors_of(page: Path) -> set[str]:
    """GitHub makes them from the headings: lower case, without punctuation, and with hyphens for spaces."""
    headings = re.findall(r"(?m)^#+ (.*)", prose_of(page))
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


def test_every_relative_link_and_anchor_resolves():
    broken = []
    for page in [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]:
        for link in re.findall(r"\]\((?!\w+:)([^)\s]+)\)", prose_of(page)):
            path, _, anchor = link.partition("#")
            target = page.parent / path if path else page
            if not target.exists() or (anchor and anchor not in anchors_of(target)):
                broken.append(f"{page.name}: {link}")
    assert broken == []


def test_every_route_has_an_example_that_answers_as_shown(plug, serve):
    daemon, shown = serve("--radio", plug().uri), set()
    page = (ROOT / "docs/rest-examples.md").read_text()
    for command, reply in re.findall(r"(?m)^\$ (curl .*)\n((?:(?!\$ |```).*\n)*)", page):
        options = dict(itertools.pairwise(shlex.split(command)))
        method, path = options.get("-X", "GET"), re.search(r"8080(\S+)", command)[1]
        if path.endswith("drop/stop"):
            until(lambda: daemon.client.recording("drop").samples)
        answer = daemon.http.request(method, path, content=options.get("-d"))
        assert answer.is_success != reply.startswith('{"detail"'), answer.text
        names = [set(re.findall(r'"(\w+)": ?', text)) for text in (reply, answer.text)]
        assert names[0] <= names[1] and (names[0] == names[1] or "…" in reply), command
        shown.add((method.lower(), re.sub("(?<=s/)(office|drop)", "{name}", re.sub(r"drop\.[^/]+", "{file}", path))))
    assert shown == {
        (method, path)
        for path, methods in daemon.http.get("/openapi.json").json()["paths"].items()
        for method in methods
    }
