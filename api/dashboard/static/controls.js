// Start and Stop, and the choice of the link that the plots show.

import { onPress } from "./actions.js";
import { change, chooseLink, stopStream } from "./daemon.js";
import { clear, refuse } from "./messages.js";
import { element, onChange, show } from "./page.js";

const line = element("stream_message");
let stops;

// With `stops`, the daemon refuses a start that was waiting while Stop was pressed.
onPress(element("start"), line, () => change("POST", `stream/start?stops=${stops}`));

element("stop").addEventListener("click", () => {
  clear(line);
  stopStream().catch((error) => refuse(line, error, `Stop failed, and TX may still be on: ${error.status === 401 ? "enter the token first" : error.message}`));
});

element("link").addEventListener("change", (event) => chooseLink(event.target.value));

/** The plots show one link, from an input to an output. */
const showLinks = onChange((links) => {
  element("link_choice").hidden = links.length < 2;
  element("link").replaceChildren(...links.map((name) => new Option(name, name)));
  chooseLink(links[0]);
});

export function showControls({ status, links, outputs }) {
  stops = status.stops;
  element("start").disabled = status.state !== "stopped";
  document.body.classList.toggle("has-antennas", links.length > 1 && status.topology !== "duplex");
  show("power_of", outputs > 1 ? `mean of the ${outputs} outputs` : "");
  showLinks(links);
}
