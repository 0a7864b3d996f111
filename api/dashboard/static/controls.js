// The first screen's controls: the channel, and the stream's switch.

import { chooseLink, request } from "./daemon.js";
import { act, bind } from "./fields.js";
import { element, show } from "./page.js";

const NAMES = ["model", "speed_mps", "doppler_hz", "snr_db", "gain_db", "frozen"];
const showChannel = bind("channel", NAMES, 4);
let streaming = false;
let listed;

element("link").addEventListener("change", (event) => chooseLink(event.target.value));

function byFamily(models) {
  const groups = new Map();
  for (const [name, label] of models) {
    if (!groups.has(label)) groups.set(label, Object.assign(document.createElement("optgroup"), { label }));
    groups.get(label).append(new Option(name, name));
  }
  return groups.values();
}

/** The plots show one link, from an input to an output. */
function showLinks(links, topology) {
  const select = element("link");
  element("link_choice").hidden = links.length < 2;
  document.body.classList.toggle("has-antennas", links.length > 1 && topology !== "duplex");
  if (String([...select.options].map((option) => option.value)) === String(links)) return;
  select.replaceChildren(...links.map((name) => new Option(name, name)));
  chooseLink(links[0]);
}

element("stream").addEventListener("click", (event) => {
  const route = streaming ? "stream/stop" : "stream/start";
  act(event.target, () => request("POST", route));
});

export function showControls({ channel, models, status, scenario, profile, links }) {
  streaming = status.state !== "stopped";
  show("stream", streaming ? "Stop" : "Start");
  show("description", profile.description);
  if (String(models) !== listed) element("model").replaceChildren(...byFamily(models));
  listed = String(models);
  showLinks(links, status.topology);
  for (const name of NAMES) element(name).disabled = scenario.running;
  showChannel(channel);
}
