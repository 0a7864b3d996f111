// Recording, and the list of recordings with their files and their replay command.

import { button, onPress, question } from "./actions.js";
import { change, download, request } from "./daemon.js";
import { fields } from "./field.js";
import { clear } from "./messages.js";
import { element, make, show } from "./page.js";

const REFRESH_MS = 3000; // another client can delete a recording
const line = element("record_message");
let latest;
let listed = { key: "", at: -Infinity };
let isListing = false;
let items = new Map();

const start = () => change("POST", "recordings", { duration_s: fields.duration_s.read(), name: fields.record_name.read() || null });
element("record_name").addEventListener("input", () => clear(line));
onPress(element("record"), line, start, { duration_s: "duration_s", name: "record_name" });
onPress(element("stop_recording"), line, () => change("POST", `recordings/${latest.name}/stop`));

/** One word for a POSIX shell. */
const quoted = (text) => (/^[\w./-]+$/.test(text) ? text : `'${text.replaceAll("'", String.raw`'\''`)}'`);

const megabytes = (bytes) => `${+(bytes / 1e6).toPrecision(3)} MB`;

function summaryOf({ state, detail, samples, gaps, sample_rate_hz: rateHz }) {
  const length = rateHz ? `${+(samples / rateHz).toPrecision(3)} s` : `${samples} samples`;
  return `${state}, ${length}${gaps ? `, with gaps: ${gaps}` : ""}. ${detail}`;
}

function fileButton(name, [file, bytes], message) {
  const save = button(file.slice(name.length + 1), message, () => download(`recordings/${name}/${file}`));
  return Object.assign(save, { title: `Download ${file}, ${megabytes(bytes)}` });
}

function item(recording) {
  const { name, input, files } = recording;
  const message = make("output");
  const remove = () => change("DELETE", `recordings/${name}`).then(() => void (listed.at = -Infinity));
  return make(
    "li",
    {},
    make("b", {}, name),
    button("Delete", message, () => question(message, `Delete the recording ${name}?`, "Yes, delete", remove)),
    make("p", {}, summaryOf(recording)),
    make("p", { className: "files", role: "group", ariaLabel: "Download" }, ...Object.entries(files).map((file) => fileButton(name, file, message))),
    make("code", {}, ["fadeline", "replay", input, `${name}.again.sigmf`].map(quoted).join(" ")),
    message,
  );
}

/** An item that has not changed is kept, with its question or its download. */
async function list() {
  const recordings = (await request("GET", "recordings")).filter(({ state, samples }) => state !== "recording" && samples).reverse();
  const keys = recordings.map((each) => JSON.stringify(each));
  if (String(keys) === String([...items.keys()])) return;
  if ([...items.keys()].some((key) => !keys.includes(key))) clear(line); // a name or disk space is free again
  items = new Map(keys.map((key, index) => [key, items.get(key) ?? item(recordings[index])]));
  element("recordings").replaceChildren(...items.values());
}

export function showRecordings({ recording, status }) {
  latest = recording;
  element("record").disabled = recording?.state === "recording";
  element("stop_recording").disabled = recording?.state !== "recording";
  show("record_state", recording ? `${recording.name}: ${summaryOf({ ...recording, sample_rate_hz: status.sample_rate_hz })}` : "The input and the output are kept as SigMF.");
  const key = String([recording?.name, recording?.state]);
  if (element("record_tool").hidden || isListing || (key === listed.key && performance.now() - listed.at < REFRESH_MS)) return;
  [listed, isListing] = [{ key, at: performance.now() }, true];
  list()
    .catch(() => {}) // the banner shows that the daemon is offline, and the next refresh tries again
    .finally(() => (isListing = false));
}
