// The drawer beside the plots: the radio, more of the channel, scenarios and recordings. One is open at a time.

import { request } from "./daemon.js";
import { act, bind } from "./fields.js";
import { element, figure, show } from "./page.js";

const RADIO = ["rx_carrier_hz", "rx_gain_db", "dc_tracking", "quadrature_tracking", "tx_carrier_hz", "tx_gain_db"];
const showRadio = bind("radio", [...RADIO, "backoff_db", "trim_db", "meter_dbm", "output_dbm"], 10);
const MORE = ["seed", "delay_spread_ns", "frequency_offset_hz", "shadowing_db", "shadowing_distance_m", "correlation"];
const showMore = bind("channel", MORE, 16);
const tabs = [...document.querySelectorAll("nav button")];
let latest;

for (const tab of tabs) {
  tab.addEventListener("click", () => {
    const opens = tab.ariaExpanded !== "true";
    for (const other of tabs) {
      other.ariaExpanded = opens && other === tab;
      element(other.getAttribute("aria-controls")).hidden = !(opens && other === tab);
    }
    document.body.classList.toggle("drawer", opens);
  });
}

function onClick(id, work, meanwhile) {
  element(id).addEventListener("click", () => act(element(id), work, meanwhile));
}

onClick("autoset", async () => {
  const { rx_gain_db: gain, level_dbfs: level, detail } = await request("POST", "radio/autoset");
  return `At ${gain} dB the signal is at ${figure(level, "dBFS")}. ${detail}`;
}, "Measuring…");

onClick("load_table", async () => {
  const name = element("table_name").value.trim();
  if (!/^[A-Za-z0-9][\w.-]*$/.test(name)) throw new Error("name: must be letters, digits, '.', '_' or '-'");
  const text = element("table").value;
  const { taps, rms_delay_spread_ns: spread, description } = await request("PUT", `models/${name}?use=true`, text);
  return `${taps.length} taps, with an rms delay spread of ${figure(spread, "ns")}. ${description}`;
});

onClick("play", () => (latest.scenario.running ? request("DELETE", "scenario") : request("PUT", "scenario", element("steps").value)));

onClick("record", () => {
  if (latest.recording?.state === "recording") return request("POST", `recordings/${latest.recording.name}/stop`);
  const [duration, name] = [element("duration_s").valueAsNumber, element("record_name").value.trim()];
  return request("POST", "recordings", { duration_s: duration, name: name || null });
});

function showScenario({ scenario, status }) {
  const elapsedS = (status.sample - scenario.started_at_sample) / status.sample_rate_hz;
  show("play", scenario.running ? "Stop the scenario" : "Run");
  element("played").value = scenario.running ? (elapsedS / scenario.duration_s) % 1 : Number(scenario.ended === "finished");
  show("scenario_state", scenario.running ? `Step ${scenario.step + 1}.` : scenario.ended ? `The last one ended: ${scenario.ended}.` : "");
}

function showRecording({ recording, status }) {
  show("record", recording?.state === "recording" ? "Stop recording" : "Start recording");
  if (!recording) return show("record_state", "The input and the output are kept as SigMF, for fadeline replay.");
  const { name, state, detail, samples, gaps, input } = recording;
  const length = `${(samples / status.sample_rate_hz).toFixed(2)} s${gaps ? `, with gaps: ${gaps}` : ""}`;
  show("record_state", `${name}: ${state}, ${length}. ${detail} ${state === "recording" || !samples ? "" : input}`);
}

export function showTools(frame) {
  latest = frame;
  showRadio(frame.radio);
  showMore({ ...frame.channel, correlation: String(frame.channel.correlation) });
  for (const name of MORE) element(name).disabled = frame.scenario.running;
  element("output_dbm").disabled = frame.radio.output_dbm === null;
  showScenario(frame);
  showRecording(frame);
}
