// The controls: they send what the user commits, and otherwise show what the daemon has.

import { request } from "./daemon.js";

const NUMBERS = ["speed_mps", "doppler_hz", "snr_db", "gain_db"];

const element = (id) => document.getElementById(id);
const typing = new Set();
let queue = Promise.resolve();
let waiting = 0;
let newestRevision = 0;
let streaming = false;

/** One at a time, so that a quick run of key presses ends on the last. */
function send(method, route, body) {
  waiting += 1;
  queue = queue
    .then(() => request(method, route, body))
    .then((reply) => {
      newestRevision = reply.revision;
      element("refusal").textContent = "";
    })
    .catch((error) => (element("refusal").textContent = error.message))
    .finally(() => (waiting -= 1));
}

for (const name of NUMBERS) {
  const input = element(name);
  input.addEventListener("input", () => typing.add(name));
  input.addEventListener("blur", () => typing.delete(name));
  input.addEventListener("keydown", (event) => event.key === "Escape" && typing.delete(name));
  input.addEventListener("change", () => {
    typing.delete(name);
    if (input.validity.badInput) element("refusal").textContent = `${name}: must be a number`;
    else send("PATCH", "channel", { [name]: input.value === "" ? null : input.valueAsNumber });
  });
}
element("model").addEventListener("change", (event) => send("PATCH", "channel", { model: event.target.value }));
element("frozen").addEventListener("change", (event) => send("PATCH", "channel", { frozen: event.target.checked }));
element("stream").addEventListener("click", () => send("POST", streaming ? "stream/stop" : "stream/start"));

export function disableControls() {
  element("controls").disabled = true;
  newestRevision = 0; // a restarted daemon counts from 0 again
}

export function showControls({ channel, models, status, scenario, profile }) {
  element("controls").disabled = false;
  streaming = status.state !== "stopped";
  element("stream").textContent = streaming ? "Stop" : "Start";
  element("description").textContent = profile.description;
  const select = element("model");
  if ([...select.options].map((option) => option.value).join() !== models.join()) {
    select.replaceChildren(...models.map((name) => new Option(name, name)));
  }
  for (const name of [...NUMBERS, "model", "frozen"]) element(name).disabled = scenario.running;

  if (waiting || channel.revision < newestRevision) return; // this frame is older than what the user has set
  if (select.value !== channel.model) select.value = channel.model;
  element("frozen").checked = channel.frozen;
  for (const name of NUMBERS) {
    const text = channel[name] === null ? "" : String(+channel[name].toPrecision(4));
    if (!typing.has(name) && element(name).value !== text) element(name).value = text;
  }
}
