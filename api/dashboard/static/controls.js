// The first screen's controls: the channel, and the stream's switch.

import { request } from "./daemon.js";
import { act, bind } from "./fields.js";
import { element, show } from "./page.js";

const NAMES = ["model", "speed_mps", "doppler_hz", "snr_db", "gain_db", "frozen"];
const showChannel = bind("channel", NAMES, 4);
let streaming = false;

element("stream").addEventListener("click", (event) => {
  const route = streaming ? "stream/stop" : "stream/start";
  act(event.target, () => request("POST", route));
});

export function showControls({ channel, models, status, scenario, profile }) {
  streaming = status.state !== "stopped";
  show("stream", streaming ? "Stop" : "Start");
  show("description", profile.description);
  const select = element("model");
  if ([...select.options].map((option) => option.value).join() !== models.join()) {
    select.replaceChildren(...models.map((name) => new Option(name, name)));
  }
  for (const name of [...NAMES, "seed"]) element(name).disabled = scenario.running;
  showChannel(channel);
}
