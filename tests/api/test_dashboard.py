"""The dashboard, in headless Chromium."""

import re

import numpy as np
import pytest
from playwright.sync_api import expect

from emulator.signals import views
from hw.virtual_pluto.analogue import Analogue
from tests.api import browser as fixtures
from tests.api.browser import button, edit_frames, enter, error_of
from tests.harness import until

browser, page = fixtures.browser, fixtures.page

COLOURED_PIXELS = """id => {
  const canvas = document.getElementById(id);
  const { data } = canvas.getContext("2d").getImageData(0, 0, canvas.width, canvas.height);
  return data.filter((red, i) => i % 4 === 0 && red > data[i + 2] + 60).length;
}"""


def test_it_plots_follows_other_clients_and_loses_no_sample(sim, page):
    before = sim.client.status()
    page.goto(sim.url)
    expect(page.locator("#state")).to_have_text("running")
    for canvas in ("spectrum", "taps", "waterfall", "power"):
        until(lambda canvas=canvas: page.evaluate(COLOURED_PIXELS, canvas) > 30)
    markup = "<img src=x onerror=alert(1)>"
    sim.client.save_model("marked", {"description": markup, "taps": [{"delay_ns": 0, "power_db": 0}]})
    sim.client.set(model="marked", doppler_hz=104.1, snr_db=7, frozen=True)
    expect(page.get_by_label("Model", exact=True)).to_have_value("marked")
    expect(page.get_by_label("Speed")).to_have_value("6.002")
    expect(page.get_by_label("Freeze")).to_be_checked()
    expect(page.locator("#description")).to_have_text(markup)
    assert sim.client.status().lost_samples == before.lost_samples


def test_a_conditions_text_is_not_read_as_markup(sim, page):
    markup = "<img src=x onerror=alert(1)>"
    conditions = [{"code": "later", "severity": "warning", "text": markup}]
    edit_frames(page, lambda frame: frame["status"].update(conditions=conditions))
    page.goto(sim.url)
    expect(page.locator("#detail")).to_have_text(f"warning {markup}")


def test_it_works_by_keyboard(sim, page):
    page.goto(sim.url)
    expect(page.get_by_label("Speed")).to_have_value("3")
    for key in ("Tab", "Tab", "Tab", "ArrowDown", "Enter", "Tab", "Tab"):
        page.keyboard.press(key)
    for text in ("90\n", "15\n", "-4\n"):
        page.keyboard.type(text)
        page.keyboard.press("Tab")
    page.keyboard.press("Space")
    channel = until(lambda: (channel := sim.client.channel()).frozen and channel)
    assert (channel.model, channel.doppler_hz, channel.snr_db, channel.gain_db) == ("B", 90, 15, -4)
    for key in ("Shift+Tab", "9", "9", "Enter"):
        page.keyboard.press(key)
    expect(error_of(page, "Gain")).to_contain_text("Gain: must be a number from -100 to 40 dB")
    page.keyboard.press("Escape")
    expect(page.get_by_label("Gain", exact=True)).to_have_value("-4")
    for key in (*["Shift+Tab"] * 6, "Enter"):
        page.keyboard.press(key)
    expect(page.locator("#banner")).to_contain_text("start it")
    for key in ("Shift+Tab", "Enter"):
        page.keyboard.press(key)
    expect(page.locator("#state")).to_have_text("running")


@pytest.mark.slow
def test_it_asks_for_the_token_and_survives_a_restart(serve, page):
    daemon = serve(token="s3cret/+=?")
    page.goto(daemon.url)
    expect(page.get_by_label("token")).to_be_focused()
    button(page, "Stop").click()
    expect(page.locator("#stream_message")).to_have_text("Stop failed, and TX may still be on: enter the token first")
    page.get_by_label("token").focus()
    page.keyboard.type("s3cret/+=?\n")
    expect(page.locator("#state")).to_have_text("running")
    page.get_by_label("Model", exact=True).select_option("C")
    until(lambda: daemon.client.channel().model == "C")
    assert daemon.stop() == (0, "")
    expect(page.locator("#state")).to_have_text("offline")
    expect(page.get_by_label("Speed")).to_be_disabled()
    serve("--port", daemon.port, "--model", "D", token="s3cret/+=?")
    expect(page.get_by_label("Model", exact=True)).to_have_value("D")


@pytest.mark.slow
def test_the_api_page_renders_offline(sim, page):
    page.goto(f"{sim.url}/docs")
    expect(page.get_by_text("/v1/stream/start").first).to_be_visible()


def test_the_plotted_numbers():
    spectrum = np.array(views.spectrum_db((0.1 * np.exp(2j * np.pi * np.arange(4096) / 4)).astype(np.complex64)))
    assert (spectrum.argmax(), np.sum(10 ** (spectrum / 10))) == (192, pytest.approx(0.01, rel=0.02))
    response = views.response_db(np.array([1, 1j], np.complex64), [0, 50], 20e6)
    assert (response[96], response[64]) == (6.0, 3.0) and response[32] < -100


@pytest.mark.slow
def test_a_whole_bench_from_the_browser(plug, serve, page):
    pluto = plug(analogue=Analogue())
    daemon = serve("--radio", pluto.uri, "--mode", "burst")
    page.set_viewport_size({"width": 1366, "height": 768})
    page.goto(daemon.url)

    def tool(name):
        page.get_by_role("navigation").get_by_role("button", name=name).click()
        assert page.evaluate("[document.documentElement.scrollWidth, document.documentElement.scrollHeight]") == [
            1366,
            768,
        ]
        return page.locator("#tools > :visible")

    radio = tool("Radio")
    enter(page, "RX gain", "60")
    expect(page.locator("#adc_clipped_samples")).to_have_attribute("data-age", "recent")
    radio.get_by_role("button", name="Autoset").click()
    expect(radio.locator("output")).to_contain_text("At 28 dB the signal is at −15.0 dBFS")
    page.get_by_role("button", name="Zero").click()
    expect(page.locator("#adc_clipped_samples")).to_have_text("0")
    assert daemon.flow(0.3).adc_clipped_samples and until(lambda: page.evaluate(COLOURED_PIXELS, "gate") > 30)
    enter(page, "Meter reads", "-50")
    expect(page.get_by_label("Output", exact=True)).to_have_value("-50")
    enter(page, "Output", "-61")
    expect(page.get_by_label("TX gain")).to_have_value("-41")

    model = tool("More channel")
    enter(page, "Seed", "9007199254740991")
    for table, words in (
        ("Delay\tPower (dB)\n0\t0\n50\t-3", "unit is ambiguous"),
        ("Delay (ns)\tPower (dB)\n0\t0\n50\t-3", "2 taps"),
    ):
        model.get_by_label("A tap table").fill(table)
        button(model, "Save and use").click()
        expect(model.locator("#table_message")).to_contain_text(words)
    assert ((channel := daemon.client.channel()).model, channel.seed) == ("pasted", 2**53 - 1)

    scenario = tool("Scenario")
    scenario.get_by_role("button", name="Run").click()
    scenario.get_by_role("button", name="Stop the scenario").click()
    expect(scenario).to_contain_text("ended: stopped")
    record = tool("Record")
    button(record, "Start recording").click()
    expect(record).to_contain_text("complete")
    expect(tool("Events").get_by_role("listitem").first).to_contain_text("recording end")

    page.reload()
    expect(page.locator("#adc_clipped_samples")).to_have_attribute("data-age", "old")


@pytest.mark.slow
def test_it_shows_any_link_and_sets_what_changes_over_time(serve, page):
    daemon = serve("--topology", "2x2")
    page.goto(daemon.url)
    page.get_by_label("Link").select_option(index=3)
    expect(page.locator("figcaption", has_text="Output power")).to_contain_text("mean of the 2 outputs")
    until(lambda: page.evaluate(COLOURED_PIXELS, "taps") > 30)
    page.get_by_role("button", name="More channel").click()
    for label, text in (("Correlation", "0.3,0.9"), ("Offset", "12")):
        page.get_by_label(label).fill(text)
        page.keyboard.press("Enter")
    channel = until(lambda: (channel := daemon.client.channel()).frequency_offset_hz and channel)
    assert (tuple(channel.correlation), channel.frequency_offset_hz) == ((0.3, 0.9), 12e3)


@pytest.mark.slow
def test_a_long_warning_leaves_the_first_screen_whole(plug, serve, page):
    flags = ("--mode", "cyclic", "--window", 200, "--rx-gain", 60, "--tx-full-scale", 0, "--gain", 10)
    daemon = serve("--radio", plug(analogue=Analogue()).uri, *flags)
    page.set_viewport_size({"width": 1366, "height": 768})
    page.goto(daemon.url)
    expect(page.locator("#detail")).to_contain_text(re.compile("overloaded.*clipping.*--frame"))
    expect(page.get_by_title("adc_overload")).to_have_text("error")
    expect(page.get_by_title("output_clipping")).to_have_text("warning")
    assert page.evaluate("document.documentElement.scrollHeight") == 768
    assert page.locator("#detail").evaluate("text => text.scrollHeight <= text.clientHeight")
