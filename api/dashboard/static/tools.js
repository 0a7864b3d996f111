// The drawer beside the plots, in which one tool is open at a time; autoset; and scenarios.

import { onPress } from "./actions.js";
import { change } from "./daemon.js";
import { clear, say } from "./messages.js";
import { element, figure, keepText, show } from "./page.js";

const tabs = [...document.querySelectorAll("nav button")];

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

onPress(element("autoset"), element("autoset_message"), async () => {
  say(element("autoset_message"), ["Measuring…"], "daemon");
  const { rx_gain_db: gain, level_dbfs: level, detail } = await change("POST", "radio/autoset");
  return `At ${gain} dB the signal is at ${figure(level, "dBFS")}. ${detail}`;
});

const [steps, line] = [element("steps"), element("scenario_message")];
keepText(steps);
steps.addEventListener("input", () => clear(line));
onPress(element("play"), line, () => change("PUT", "scenario", steps.value));
onPress(element("stop_scenario"), line, () => change("DELETE", "scenario"));

export function showScenario({ scenario, status }) {
  const elapsedS = (status.sample - scenario.started_at_sample) / status.sample_rate_hz;
  element("play").disabled = scenario.running;
  element("stop_scenario").disabled = !scenario.running;
  element("played").value = scenario.running ? (elapsedS / scenario.duration_s) % 1 : Number(scenario.ended === "finished");
  show("scenario_state", scenario.running ? `Step ${scenario.step + 1}.` : scenario.ended ? `The last one ended: ${scenario.ended}.` : "");
}
