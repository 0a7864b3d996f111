"""Fixtures and steps for the dashboard's tests, in headless Chromium."""

import json

import pytest
from playwright.sync_api import expect

from tests.harness import PATIENCE_S, chromium

expect.set_options(timeout=PATIENCE_S * 1000)


@pytest.fixture(scope="module")
def browser():
    with chromium() as running:
        yield running


@pytest.fixture
def page(browser):
    """`page.sent` lists the requests that can change something."""
    with browser.new_context(viewport={"width": 1100, "height": 720}) as context:
        page, errors, requests = context.new_page(), [], []
        page.sent = []
        page.on("pageerror", lambda error: errors.append(error))
        page.on("request", lambda request: requests.append(request.url))
        page.on("request", lambda request: request.method != "GET" and page.sent.append(request))
        yield page
    assert not errors and all(url.startswith(("http://127.0.0.1:", "data:")) for url in requests)


def visit(page, daemon, panel=None):
    page.goto(daemon.url)
    expect(field(page, "Gain")).not_to_have_value("")
    return panel and tool(page, panel)


def tool(page, name):
    page.get_by_role("navigation").get_by_role("button", name=name).click()
    return page.locator("#tools > :visible")


def field(page, label):
    return page.get_by_label(label, exact=True)


def button(within, name):
    return within.get_by_role("button", name=name, exact=True)


def enter(page, label, text):
    field(page, label).fill(text)
    page.keyboard.press("Enter")


def error_of(page, label):
    return page.locator(f"#{field(page, label).get_attribute('id')}_error")


def changes_sent(page):
    """Changes are sent in order, so all earlier ones have been sent when this switch has worked."""
    with page.expect_response(lambda response: "frozen" in (response.request.post_data or "")):
        field(page, "Freeze").click()
    return [request.post_data_json for request in page.sent[:-1]]


def edit_frames(page, edit):
    """Call it before the page is opened. `edit` changes each frame in place."""

    def relay(socket):
        def forward(message):
            edit(frame := json.loads(message))
            socket.send(json.dumps(frame))

        socket.connect_to_server().on_message(forward)

    page.route_web_socket("**/live", relay)
