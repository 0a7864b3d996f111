// Joins the feed to the banner, the readouts, the controls and the plots.

import { disableControls, showControls } from "./controls.js";
import { follow, useToken } from "./daemon.js";
import { clearPlots, feedPlots } from "./plots.js";

const element = (id) => document.getElementById(id);
const figure = (value, unit) => (value === null ? "–" : `${value.toFixed(1)} ${unit}`.replace("-", "−"));
const percent = (share) => `${Math.round(100 * share)} %`;

/** Only on a change, or a screen reader would repeat it twenty times a second. */
function show(id, text) {
  if (element(id).textContent !== text) element(id).textContent = text;
}

function showBanner(state, detail) {
  element("banner").dataset.state = state;
  show("state", state);
  show("detail", detail);
  document.body.classList.toggle("stale", state === "offline" || state === "locked");
  const wasHidden = element("login").hidden;
  element("login").hidden = state !== "locked";
  if (wasHidden && state === "locked") element("token").focus();
}

function showReadouts({ status, channel, radio, scenario }) {
  const step = scenario.running ? `A scenario sets the channel: step ${scenario.step + 1}. ` : "";
  showBanner(status.state, step + status.detail);
  show("rig", `${radio} · ${status.mode} · ${status.sample_rate_hz / 1e6} MS/s · ${status.engine}`);
  for (const side of ["input", "output"]) {
    element(`${side}_meter`).value = status[`${side}_dbfs`] ?? -60;
    show(`${side}_dbfs`, figure(status[`${side}_dbfs`], "dBFS"));
  }
  element("load_meter").value = status.load;
  show("load", percent(status.load));
  show("latency_ms", figure(status.latency_ms, "ms"));
  show("reference_dbfs", figure(channel.reference_dbfs, "dBFS"));
  document.body.classList.toggle("bursts", status.mode === "burst");
  show("bursts_forwarded", status.bursts_forwarded.toLocaleString());
  show("burst_floor_dbfs", figure(status.burst_floor_dbfs, "dBFS"));
  const { burst_lengths_us: lengths, burst_levels_dbfs: levels } = status;
  show("burst_median", lengths ? `${figure(lengths[1], "µs")}, ${figure(levels[1], "dBFS")}` : "–");
  show("duty_cycle", percent(status.duty_cycle));
  for (const counter of document.querySelectorAll("[data-count]")) {
    show(counter.id, status[counter.id].toLocaleString());
    counter.classList.toggle("alarm", status[counter.id] > 0);
  }
}

element("login").addEventListener("submit", (event) => {
  event.preventDefault();
  useToken(element("token").value);
  element("token").value = "";
});

follow(
  (frame) => {
    showReadouts(frame);
    showControls(frame);
    feedPlots(frame);
  },
  (state, detail) => {
    showBanner(state, detail);
    disableControls();
    clearPlots();
  },
);
