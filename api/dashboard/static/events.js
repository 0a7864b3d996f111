// The list of recent events. A change of settings says what changed, and a repeated fault has one line with a count.

import { fields } from "./field.js";
import { formatNumber } from "./numbers.js";
import { element, make } from "./page.js";

const FAULTS = ["overrun", "underrun", "disconnected", "loop_crashed", "board_changed", "peer_disconnected", "partial_sample"];
const NOT_SETTINGS = ["revision", "applied_at_sample", "reference_dbfs"];
const SUMMARY = { channel: ["model", "doppler_hz", "snr_db", "gain_db"], radio: ["rx_gain_db", "tx_gain_db"] };
const SETTINGS = { ...fields, tx_full_scale_dbm: { label: "TX full scale", unit: "dBm", digits: 4 } };

let startedAt;
let texts = new Map();
let before = {};

const clock = (time) => new Date(time * 1000).toLocaleTimeString(undefined, { hour12: false });

function valueText(name, value) {
  const { unit = "", exponent, digits } = SETTINGS[name] ?? {};
  if (typeof value === "number") return `${formatNumber(value, exponent, digits)} ${unit}`.trim().replace(/^-/, "−");
  return value === true ? "on" : String(value || "off");
}

/** If the earlier settings are not known, the main settings are listed. */
function changes(kind, now, old) {
  const label = (name) => SETTINGS[name]?.label ?? name;
  if (!old) return SUMMARY[kind].map((name) => `${label(name)} ${valueText(name, now[name])}`).join(", ");
  const names = Object.keys(now).filter((name) => !NOT_SETTINGS.includes(name) && String(now[name]) !== String(old[name]));
  return names.map((name) => `${label(name)} ${valueText(name, old[name])} → ${valueText(name, now[name])}`).join(", ") || "same settings";
}

function inWords({ event, detail, ...rest }) {
  if (event in SUMMARY) {
    const text = changes(event, rest[event], before[event]);
    before[event] = rest[event];
    return text;
  }
  const names = ["name", "loop", "frames", "reason"].filter((name) => name in rest);
  return [...names.map((name) => `${name} ${rest[name]}`), "step" in rest && `step ${rest.step + 1}`, detail].filter(Boolean).join(", ");
}

function item({ event, time, count, first_time: firstTime }, text) {
  const parts = [make("time", {}, clock(time)), " ", make("b", {}, event.replaceAll("_", " ")), " "];
  return make("li", { className: FAULTS.includes(event) ? "fault" : "" }, ...parts, count ? `×${count} since ${clock(firstTime)}: ` : "", text);
}

export function showEvents(frame) {
  if (frame.started_at !== startedAt) [startedAt, texts, before] = [frame.started_at, new Map(), {}];
  if (!frame.events) return;
  const keys = frame.events.map((event) => JSON.stringify(event));
  texts = new Map(keys.map((key, index) => [key, texts.get(key) ?? inWords(frame.events[index])]));
  for (const kind of Object.keys(SUMMARY)) before[kind] ??= frame[kind];
  element("events").replaceChildren(...frame.events.map((event, index) => item(event, texts.get(keys[index]))).reverse());
}
