// The list of recent events.

import { element } from "./page.js";

const FAULTS = ["overrun", "underrun", "disconnected", "loop_crashed", "board_changed", "peer_disconnected", "partial_sample"];
const brief = (value) => (typeof value === "number" ? +value.toPrecision(10) : value ?? "off");

function inWords({ event, detail, channel, radio, ...rest }) {
  if (channel) return `model ${channel.model}, ${+channel.doppler_hz.toPrecision(4)} Hz, SNR ${brief(channel.snr_db)}`;
  if (radio) return `RX ${radio.rx_gain_db} dB, TX ${radio.tx_gain_db} dB`;
  const names = ["name", "loop", "frames", "reason"].filter((name) => name in rest);
  return [...names.map((name) => `${name} ${rest[name]}`), "step" in rest && `step ${rest.step + 1}`, detail].filter(Boolean).join(", ");
}

function item(event) {
  const [line, time, name] = ["li", "time", "b"].map((tag) => document.createElement(tag));
  time.textContent = new Date(event.time * 1000).toLocaleTimeString(undefined, { hour12: false });
  name.textContent = event.event.replaceAll("_", " ");
  line.classList.toggle("fault", FAULTS.includes(event.event));
  line.append(time, " ", name, " ", inWords(event));
  return line;
}

export function showEvents({ events }) {
  if (events) element("events").replaceChildren(...events.map(item).reverse());
}
