"""The dashboard's fields send what the user meant, and only when the user confirms it."""

import re
import signal

import pytest
from playwright.sync_api import expect

from tests.api import browser as fixtures
from tests.api.browser import button, changes_sent, enter, error_of, field, visit
from tests.harness import until

browser, page = fixtures.browser, fixtures.page

MARKED = re.compile("differs")


def test_a_number_is_read_as_it_was_meant(sim, page):
    visit(page, sim)
    for text, gain_db in (("2,5", 2.5), ("−10", -10), (" –3,25 dB ", -3.25), ("\uff0d\uff17", -7), ("+.5e1", 5)):
        field(page, "Gain").clear()
        page.keyboard.type(text + "\n")
        expect(field(page, "Gain")).to_have_value(f"{gain_db:g}")
        assert sim.client.channel().gain_db == gain_db


def test_text_that_is_not_one_number_gets_a_message_and_is_not_sent(sim, page):
    sim.client.set(snr_db=20)
    visit(page, sim)
    for label, text, words in (
        ("Gain", "1O", "Gain: must be a number in dB, not “1O”"),
        ("Gain", "", "Gain: must be a number in dB"),
        ("SNR", "abc", "SNR: must be a number in dB, not “abc”"),
        ("SNR", "1e999", "SNR: must be a number in dB, not “1e999”"),
        ("Doppler", "1,000", "Doppler: “1,000” can mean 1.000 or 1000; type one of these"),
        ("Speed", "3 km/h", "Speed: must be a number in m/s, not “3 km/h”"),
    ):
        enter(page, label, text)
        expect(error_of(page, label)).to_have_text(words)
        expect(field(page, label)).to_have_value(text)
    assert changes_sent(page) == [] and sim.client.channel().snr_db == 20
    enter(page, "SNR", "")
    until(lambda: sim.client.channel().snr_db is None)


def test_a_shown_number_reads_back_and_a_damaged_one_is_refused(sim, page):
    visit(page, sim)
    wrong = page.evaluate("""async () => {
      const { formatNumber, parseNumber } = await import("/static/numbers.js");
      const wrong = [];
      for (let n = 1; n < 3000; n += 1) {
        const value = Number(`${((n * 7919) % 200001) - 100000}e${(n % 19) - 9}`);
        const text = formatNumber(value, n % 7);
        if (parseNumber(text, "", n % 7) !== value) wrong.push(text);
        for (const stray of ["O", "l", " ", "_", "x", "²", "..", "--"]) {
          try { wrong.push([text, stray, parseNumber(`${text}${stray}1`)]) } catch {}
        }
      }
      return wrong;
    }""")
    assert wrong == []


def test_a_refusal_uses_the_labels_words_and_units(plug, serve, page):
    visit(page, serve("--radio", plug().uri), "Radio")
    enter(page, "TX carrier", "7000")
    expect(error_of(page, "TX carrier")).to_contain_text(
        "TX carrier: this board tunes 47 MHz to 6000 MHz, not 7000 MHz"
    )
    enter(page, "SNR", "101")
    expect(error_of(page, "SNR")).to_have_text("SNR: must be a number from -40 to 100 dB, or empty, not 101")
    button(page, "More channel").click()
    enter(page, "Offset", "600")
    expect(error_of(page, "Offset")).to_have_text("Offset: must be a number from -500 to 500 kHz, not 600")
    page.keyboard.press("Escape")
    expect(error_of(page, "Offset")).to_be_empty()
    expect(field(page, "Offset")).to_have_value("0")


def test_arrows_the_wheel_and_a_bare_enter_send_nothing(sim, page):
    visit(page, sim, "Radio")
    for label, text in (("Meter reads", ""), ("TX gain", "-30")):
        field(page, label).click()
        page.mouse.wheel(0, 120)
        for key in ("ArrowDown", "ArrowUp", "ArrowUp", "Enter"):
            page.keyboard.press(key)
        expect(field(page, label)).to_have_value(text)
    assert changes_sent(page) == [] and sim.client.radio().tx_full_scale_dbm is None


@pytest.mark.parametrize("keys", ["5\t", "5\n\t"])
def test_an_update_keeps_the_selection(sim, page, keys):
    visit(page, sim)
    field(page, "Speed").select_text()
    for key in keys:
        page.keyboard.press({"\t": "Tab", "\n": "Enter"}.get(key, key))
    until(lambda: sim.client.channel().speed_mps == (5 if "\n" in keys else 3))
    sim.client.set(speed_mps=5)
    expect(field(page, "Doppler")).to_have_value("86.73")
    page.keyboard.type("100\n")
    expect(field(page, "Speed")).to_have_value("5.765")
    assert sim.client.channel().doppler_hz == 100


def test_a_draft_is_marked_and_waits_for_a_confirmation(sim, page):
    visit(page, sim)
    field(page, "Gain").fill("-2")
    field(page, "SNR").click()
    sim.client.set(gain_db=-30)
    expect(page.locator("#gain_db_hint")).to_contain_text("Not applied. Now: -30 dB.")
    expect(field(page, "Gain")).to_have_class(MARKED)
    expect(field(page, "Gain")).to_have_value("-2")
    assert changes_sent(page) == []
    button(page, "Set").click()
    expect(field(page, "Gain")).not_to_have_class(MARKED)
    assert sim.client.channel().gain_db == -2


@pytest.mark.slow
def test_half_a_number_is_not_sent_when_the_daemon_stalls(serve, page):
    daemon = serve()
    visit(page, daemon)
    field(page, "Gain").fill("-2")
    daemon.process.send_signal(signal.SIGSTOP)
    expect(page.locator("#state")).to_have_text("offline")
    expect(button(page, "Stop")).to_be_enabled()
    daemon.process.send_signal(signal.SIGCONT)
    expect(field(page, "Gain")).to_be_enabled()
    expect(field(page, "Gain")).to_have_class(MARKED)
    assert changes_sent(page) == [] and daemon.client.channel().gain_db == 0


def test_the_old_value_can_be_typed_again_after_a_script_changed_it(sim, page):
    visit(page, sim)
    enter(page, "SNR", "20")
    until(lambda: sim.client.channel().snr_db == 20)
    sim.client.set(snr_db=5)
    expect(field(page, "SNR")).to_have_value("5")
    page.keyboard.type("20\n")
    until(lambda: sim.client.channel().snr_db == 20)


def test_moving_through_the_models_by_key_changes_nothing(sim, page):
    visit(page, sim)
    model = field(page, "Model")
    model.focus()
    page.keyboard.type("TGn-A")
    expect(model).to_have_value("TGn-A")
    page.keyboard.press("ArrowDown")
    expect(model).to_have_class(MARKED)
    page.keyboard.press("Escape")
    expect(model).to_have_value("A")
    for key in ("ArrowDown", "ArrowDown", "Enter"):
        page.keyboard.press(key)
    assert changes_sent(page) == [{"model": "C"}] and sim.client.channel().speed_mps == 3


def test_leaving_the_open_list_of_models_changes_nothing(sim, page):
    page.clock.install()
    visit(page, sim)
    page.clock.pause_at(page.evaluate("Date.now()") / 1000 + 4)  # or a busy host would lengthen the key press
    for key, model, sent in (("Escape", "A", []), ("Enter", "B", [{"model": "B"}])):
        field(page, "Model").click()
        expect(page.locator("#model:open")).to_be_visible()
        page.keyboard.press("ArrowDown")
        page.keyboard.press(key)
        expect(page.locator("#model:not(:open)")).to_have_value(model)
        page.clock.run_for(1000)
        assert changes_sent(page) == sent
        page.sent.clear()


def test_a_click_outside_the_open_list_of_models_changes_nothing(sim, page):
    visit(page, sim)
    for outside in ("#spectrum", "#gain_db", "#model"):
        field(page, "Model").click()
        expect(page.locator("#model:open")).to_be_visible()
        page.keyboard.press("ArrowDown")
        page.locator(outside).click()
        expect(page.locator("#model:not(:open)")).to_be_visible()
        assert changes_sent(page) == []
        expect(field(page, "Model")).to_have_value("A")
        page.sent.clear()


def test_a_waiting_value_is_not_sent_after_escape_or_a_newer_value(sim, page):
    held = []
    page.route("**/autoset", lambda route: held.append(route))
    button(visit(page, sim, "Radio"), "Autoset the RX gain").click()
    enter(page, "TX gain", "0")
    page.keyboard.press("Escape")
    expect(field(page, "TX gain")).to_have_value("-30")
    for text in ("30", "-30"):
        enter(page, "Gain", text)
    held[0].fulfill(status=409, json={"detail": "no signal"})
    assert changes_sent(page) == [None, {"gain_db": -30}]


def test_a_refusal_at_the_end_of_a_panel_is_scrolled_into_view(sim, page):
    page.set_viewport_size({"width": 768, "height": 768})
    visit(page, sim, "Radio")
    enter(page, "Meter reads", "abc")
    expect(error_of(page, "Meter reads")).to_be_in_viewport(ratio=0.9)
