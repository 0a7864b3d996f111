"""The dashboard's buttons, messages, lists and layout."""

import re
import shlex
from itertools import pairwise
from pathlib import Path

import pytest
from playwright.sync_api import expect

from hw.virtual_pluto.analogue import Analogue
from tests.api import browser as fixtures
from tests.api.browser import button, edit_frames, enter, error_of, field, tool, visit
from tests.harness import run, until

browser, page = fixtures.browser, fixtures.page
pytestmark = pytest.mark.slow

TABLE = "Delay (ns), Power (dB)\n0, 0\n{}, -3"


def recorded(daemon, name, duration_s=0.01):
    daemon.http.post("/v1/recordings", json={"name": name, "duration_s": duration_s}).raise_for_status()
    return until(lambda: (now := daemon.http.get(f"/v1/recordings/{name}").json())["state"] != "recording" and now)


def test_stop_overtakes_autoset_and_a_start_that_waits_behind_it(sim, page):
    held = []
    page.route("**/autoset", lambda route: held.append(route))
    button(visit(page, sim, "Radio"), "Autoset the RX gain").click()
    button(page, "Stop").click()
    expect(page.locator("#state")).to_have_text("stopped")
    button(page, "Start").click()
    with page.expect_response("**/stream/stop"):
        button(page, "Stop").click()
    with page.expect_response("**/stream/start*") as start:
        held[0].continue_()
    assert (start.value.status, sim.client.status().state) == (409, "stopped")


def test_stop_does_not_wait_for_downloads_that_take_every_connection(sim, page):
    with Path(recorded(sim, "large")["input"]).with_suffix(".sigmf-data").open("r+b") as file:
        file.truncate(4 * 10**9)  # sparse
    visit(page, sim)
    page.evaluate("""async () => {
      const open = (n) => fetch(`v1/recordings/large/large.input.sigmf-data?${n}`, { cache: "no-store" });
      window.unread = await Promise.all([1, 2, 3, 4, 5, 6].map(open));
    }""")
    button(page, "Stop").click()
    expect(page.locator("#state")).to_have_text("stopped")
    sim.http.delete("/v1/recordings/large").raise_for_status()


def test_replacing_or_deleting_a_model_asks_first(sim, page):
    def delay_ns():
        return sim.http.get("/v1/models/pasted").json()["taps"][1]["delay_ns"]

    panel = visit(page, sim, "More channel")
    panel.get_by_label("A tap table").fill(TABLE.format(50))
    button(panel, "Save and use").dblclick()
    expect(panel).to_contain_text("2 taps")
    panel.get_by_label("A tap table").fill(TABLE.format(100))
    field(panel, "Name").fill("Pasted")
    button(panel, "Save and use").dblclick()
    expect(panel).to_contain_text("A model named pasted exists. Replace it?")
    button(panel, "Cancel").click()
    assert delay_ns() == 50
    button(panel, "Save and use").click()
    button(panel, "Replace").click()
    until(lambda: delay_ns() == 100)

    for name in ("Delete", "Yes, delete"):
        button(panel, name).click()
    expect(panel).to_contain_text("is in use")
    field(page, "Model").select_option("B")
    expect(panel).not_to_contain_text("is in use")
    for name in ("Delete", "Yes, delete"):
        button(panel, name).click()
    expect(panel.get_by_role("listitem")).to_have_count(0)
    assert sim.http.get("/v1/models/pasted").status_code == 404


@pytest.mark.parametrize("delay_ms", [0, 200])
def test_a_double_click_starts_once(sim, page, delay_ms):
    panel = visit(page, sim, "Record")
    field(panel, "Duration").fill("20,5")
    button(panel, "Start recording").dblclick(delay=delay_ms)
    expect(panel).to_contain_text(": recording,")
    button(panel, "Stop recording").dblclick(delay=delay_ms)
    button(tool(page, "Scenario"), "Run").dblclick(delay=delay_ms)
    expect(panel).to_contain_text("Step 1.")
    assert [request.url.rsplit("/")[-1] for request in page.sent] == ["recordings", "stop", "scenario"]
    assert page.sent[0].post_data_json["duration_s"] == 20.5
    button(page, "Stop").dblclick(delay=delay_ms)
    expect(page.locator("#state")).to_have_text("stopped")
    expect(page.locator(".refusal")).to_have_count(0)


def test_a_scenario_is_read_as_toml_and_its_text_survives_a_reload(sim, page):
    panel = visit(page, sim, "Scenario")
    panel.get_by_label("Steps").fill("[[step]]\nduration_s = 100")
    button(panel, "Run").click()
    expect(panel.locator("output")).to_contain_text("[[steps]]")
    panel.get_by_label("Steps").fill(text := "[[ steps ]]\nduration_s = 100")
    expect(panel.locator("output")).to_be_empty()
    visit(page, sim, "Scenario")
    expect(panel.get_by_label("Steps")).to_have_value(text)
    button(panel, "Run").click()
    expect(panel).to_contain_text("Step 1.")


def test_messages_and_bright_plots_end_with_their_cause(sim, page):
    restart = {}
    edit_frames(page, lambda frame: frame.update(restart))
    panel = visit(page, sim, "Record")
    enter(page, "Gain", "99")
    button(page, "Stop").click()
    expect(page.locator("#spectrum")).to_have_css("opacity", "0.3")
    expect(page.get_by_text("The plots show old data")).to_be_visible()
    button(panel, "Start recording").click()
    expect(panel).to_contain_text("the stream is stopped")
    sim.client.start()
    expect(panel).not_to_contain_text("the stream is stopped")
    expect(page.locator("#spectrum")).to_have_css("opacity", "1")
    expect(error_of(page, "Gain")).to_contain_text("not 99")
    restart["started_at"] = 1
    expect(error_of(page, "Gain")).to_be_empty()


def test_events_say_what_changed(sim, page):
    newest = visit(page, sim, "Events").get_by_role("listitem").first
    sim.client.set(gain_db=-6, seed=7, frozen=True)
    expect(newest).to_have_text(re.compile(r"channel Gain 0 dB → −6 dB, Seed 0 → 7, Freeze off → on$"))
    sim.client.set_radio(tx_carrier_hz=2.412e9)
    expect(newest).to_have_text(re.compile(r"radio TX carrier 5200 MHz → 2412 MHz$"))


def test_repeated_losses_are_folded_into_one_event(plug, serve, page):
    daemon = serve("--radio", plug(link=2e6).uri, "--latency", 20)
    daemon.client.set(seed=7)
    daemon.wait(lambda status: status.overruns + status.underruns > 60)
    events = visit(page, daemon, "Events").get_by_role("listitem")
    expect(events.filter(has_text="channel")).not_to_have_count(0)
    expect(events.filter(has_text=re.compile(r"run ×\d\d+ since"))).not_to_have_count(0)
    assert events.count() < 10


def test_recordings_are_listed_downloaded_with_a_token_and_replayed(serve, page, tmp_path):
    daemon = serve("--data-dir", tmp_path / "Ann's <b>lab; $HOME", token="s3cret")
    daemon.http.headers["Authorization"] = "Bearer s3cret"
    recording = recorded(daemon, "drop")
    page.goto(daemon.url)
    page.get_by_label("token").fill("s3cret")
    page.keyboard.press("Enter")
    item = tool(page, "Record").get_by_role("listitem")
    expect(item).to_contain_text("complete, 0.01 s")
    for file in ("input.sigmf-meta", "input.sigmf-data", "output.sigmf-meta", "output.sigmf-data"):
        with page.expect_download() as started:
            item.get_by_role("button", name=file).click()
        assert started.value.suggested_filename == f"drop.{file}" and "s3cret" not in started.value.url
        assert started.value.path().read_bytes() == Path(recording["input"]).with_name(f"drop.{file}").read_bytes()
    command = shlex.split(item.locator("code").inner_text())
    assert command == ["fadeline", "replay", recording["input"], "drop.again.sigmf"]
    assert run(*command[1:], cwd=tmp_path).returncode == 0
    for name in ("Delete", "Yes, delete"):
        button(item, name).click()
    expect(item).to_have_count(0)


def test_a_recording_that_an_unplug_ended_reads_cut_short(plug, serve, page):
    pluto = plug()
    daemon = serve("--radio", pluto.uri)
    panel = visit(page, daemon, "Record")
    field(panel, "Duration").fill("8")
    button(panel, "Start recording").click()
    until(lambda: any(each["samples"] for each in daemon.http.get("/v1/recordings").json()))
    pluto.unplug()
    expect(panel.get_by_role("listitem")).to_contain_text(re.compile("cut short.*disconnected"))


def test_cyclic_mode_shows_the_frames_played(plug, serve, page):
    daemon = serve("--radio", plug(analogue=Analogue()).uri, "--mode", "cyclic")
    earlier = daemon.wait(lambda status: status.frames_played).frames_played
    visit(page, daemon)
    shown = int(re.sub(r"\D", "", page.locator("dt:text('Frames played') + dd:visible").inner_text()))
    assert earlier <= shown <= daemon.client.status().frames_played


@pytest.mark.parametrize("width", [1366, 1280, 1100, 768])
def test_plots_and_legends_fit_with_a_panel_open(sim, page, width):
    edit_frames(page, lambda frame: frame.update(outputs=2))
    page.set_viewport_size({"width": width, "height": 768})
    visit(page, sim, "Radio")
    assert page.evaluate("document.documentElement.scrollWidth") == width
    for figure in page.locator("main > figure").all():
        size = figure.locator("canvas").bounding_box()
        assert size["width"] > 300 and size["height"] > 180
        assert figure.locator("figcaption").evaluate("caption => caption.scrollWidth <= caption.clientWidth")
    page.locator("#power").scroll_into_view_if_needed()
    expect(button(page, "Stop")).to_be_in_viewport()


@pytest.mark.parametrize("size", [(1280, 600), (768, 768)])
def test_a_full_panel_scrolls_and_its_controls_do_not_overlap(sim, page, size):
    edit_frames(page, lambda frame: frame["models"].extend([f"mine{n}", "Yours"] for n in range(10)))
    page.set_viewport_size({"width": size[0], "height": size[1]})
    visit(page, sim)
    for name in ("More channel", "Scenario"):
        controls = tool(page, name).locator(":scope > :is(.field, .wide, textarea, button, .buttons, ol):visible")
        boxes = [control.bounding_box() for control in controls.all()]
        assert len(boxes) > 2 and all(above["y"] + above["height"] <= below["y"] for above, below in pairwise(boxes))


def test_a_name_that_cannot_be_used_is_refused_without_a_question_and_is_kept(sim, page):
    panel = visit(page, sim, "More channel")
    panel.get_by_label("A tap table").fill(TABLE.format(50))
    for name, words in (("bypass", "cannot be replaced"), ("x" * 65, "Name: must be 1 to 64")):
        field(panel, "Name").fill(name)
        button(panel, "Save and use").click()
        expect(panel).to_contain_text(words)
    expect(field(visit(page, sim, "More channel"), "Name")).to_have_value("x" * 65)
    field(tool(page, "Record"), "Name").fill("x" * 65)
    button(panel, "Start recording").click()
    expect(panel).to_contain_text("Name: must be 1 to 64")


def test_a_refusal_ends_when_the_missing_model_is_saved_or_the_name_is_free(sim, page):
    for name in ("taken", "later"):
        recorded(sim, name)
    panel = visit(page, sim, "Scenario")
    panel.get_by_label("Steps").fill('[[steps]]\nduration_s = 1\nmodel = "missing"')
    button(panel, "Run").click()
    expect(panel).to_contain_text("not 'missing'")
    sim.client.save_model("missing", {"taps": [{"delay_ns": 0, "power_db": 0}]})
    expect(panel).not_to_contain_text("not 'missing'")
    sim.http.delete("/v1/models/missing").raise_for_status()

    field(tool(page, "Record"), "Name").fill("taken")
    expect(panel.get_by_role("listitem").filter(has_text="taken")).to_be_visible()
    button(panel, "Start recording").click()
    expect(panel).to_contain_text("taken exists")
    sim.http.delete("/v1/recordings/taken").raise_for_status()
    expect(panel).not_to_contain_text("taken exists")


def test_the_event_of_a_calibration_has_words_and_a_unit(sim, page):
    newest = visit(page, sim, "Events").get_by_role("listitem").first
    for level_dbm in (7.123456, None):
        sim.client.set_radio(tx_full_scale_dbm=level_dbm)
    expect(newest).to_have_text(re.compile(r"radio TX full scale 7.123 dBm → off$"))


def test_cyclic_modes_figures_leave_the_tabs_on_screen_with_a_panel_open(plug, serve, page):
    daemon = serve("--radio", plug(analogue=Analogue()).uri, "--mode", "cyclic", "--window", 100)
    daemon.wait(lambda status: status.frames_played)
    page.set_viewport_size({"width": 1280, "height": 720})
    visit(page, daemon, "Radio")
    expect(page.locator("#burst_median")).to_contain_text("dBFS")
    assert page.evaluate("document.documentElement.scrollHeight") == 720
