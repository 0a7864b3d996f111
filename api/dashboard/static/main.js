// Joins the feed to the banner, the readouts, the controls and the plots.

import { showControls } from "./controls.js";
import { follow, useToken } from "./daemon.js";
import { showEvents } from "./events.js";
import { showFields } from "./field.js";
import { showLosses } from "./losses.js";
import { expireMessages } from "./messages.js";
import { showModels } from "./models.js";
import { showPackets } from "./packets.js";
import { element, figure, percent, show } from "./page.js";
import { clearPlots, feedPlots } from "./plots.js";
import { showRecordings } from "./recordings.js";
import { showScenario } from "./tools.js";

const LONG_DETAIL = 120; // characters: more than two lines
const NO_SIGNAL = ["stopped", "reconnecting", "worker_restarting", "no_samples"];
const PARTS = [expireMessages, showReadouts, showControls, showModels, showFields, showLosses, showPackets, showScenario, showRecordings, showEvents, feedPlots];
let shownBanner;

function enableControls(on) {
  for (const group of document.querySelectorAll("fieldset")) group.disabled = !on;
}

function tagged({ code, severity, text }) {
  const tag = Object.assign(document.createElement("b"), { className: severity, title: code, textContent: severity });
  return [tag, ` ${text} `];
}

function showBanner(state, detail, conditions = []) {
  const banner = JSON.stringify([state, detail, conditions]);
  if (banner === shownBanner) return; // or a screen reader would repeat it
  shownBanner = banner;
  element("banner").dataset.state = state;
  show("state", state);
  element("detail").replaceChildren(detail, ...conditions.flatMap(tagged));
  element("banner").classList.toggle("long", element("detail").textContent.length > LONG_DETAIL);
  document.body.classList.toggle("stale", state === "offline" || state === "locked");
  const wasHidden = element("login").hidden;
  element("login").hidden = state !== "locked";
  if (wasHidden && state === "locked") element("token").focus();
}

function showReadouts({ status, channel, radio, scenario }) {
  const step = scenario.running ? `A scenario sets the channel: step ${scenario.step + 1}. ` : "";
  showBanner(status.state, step, status.conditions);
  document.body.classList.toggle("idle", [status.state, ...status.conditions.map(({ code }) => code)].some((code) => NO_SIGNAL.includes(code)));
  show("rig", `${radio.uri} · ${status.mode} ·${status.topology === "1x1" ? "" : ` ${status.topology} ·`} ${status.sample_rate_hz / 1e6} MS/s · ${status.engine}`);
  for (const side of ["input", "output"]) {
    element(`${side}_meter`).value = status[`${side}_dbfs`] ?? -60;
    show(`${side}_dbfs`, figure(status[`${side}_dbfs`], "dBFS"));
  }
  element("load_meter").value = status.load;
  show("load", percent(status.load));
  show("latency_ms", figure(status.latency_ms, "ms"));
  show("reference_dbfs", figure(channel.reference_dbfs, "dBFS"));
  document.body.classList.toggle("has-level", radio.output_dbm !== null);
  show("level_dbm", figure(radio.output_dbm, "dBm"));
}

element("login").addEventListener("submit", (event) => {
  event.preventDefault();
  useToken(element("token").value);
  element("token").value = "";
});

follow(
  (frame) => {
    enableControls(true);
    for (const part of PARTS) part(frame);
  },
  (state, detail) => {
    showBanner(state, detail);
    enableControls(false);
    element("start").disabled = true; // Stop stays enabled, because a request may still get through
    expireMessages();
    clearPlots();
  },
);
