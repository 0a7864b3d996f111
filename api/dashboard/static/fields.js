// Fields that are bound to settings: they send what the user commits, and otherwise show what the daemon has.

import { request } from "./daemon.js";
import { element } from "./page.js";

const STALE_MS = 150; // a frame this soon after a reply may have been made before it
const typing = new Set();
let queue = Promise.resolve();
let waiting = 0;
let answeredAt = -Infinity;

function say(control, text, isRefusal) {
  const line = control.closest("fieldset").querySelector("output, [role=alert]");
  line.textContent = text;
  line.classList.toggle("refusal", isRefusal);
}

/** Runs `work` for a control, and shows the text that it resolves to, or its refusal, beside that control.
 * One at a time, so that a quick run of key presses ends on the last. */
export function act(control, work, meanwhile = "") {
  waiting += 1;
  if (meanwhile) say(control, meanwhile, false);
  queue = queue
    .then(work)
    .then((text) => say(control, typeof text === "string" ? text : "", false))
    .catch((error) => say(control, error.message, true))
    .finally(() => ((waiting -= 1), (answeredAt = performance.now())));
}

const unitOf = (input) => Number(input.dataset.unit ?? 1);

function valueOf(input) {
  if (input.type === "checkbox") return input.checked;
  if (input.type !== "number") return input.value;
  return input.value === "" ? null : +(input.valueAsNumber * unitOf(input)).toPrecision(16);
}

/** Each name is a field's id and a setting of the route. Returns a function that shows a reply of that route. */
export function bind(route, names, digits) {
  for (const name of names) {
    const input = element(name);
    input.addEventListener("input", () => typing.add(name));
    input.addEventListener("blur", () => typing.delete(name));
    input.addEventListener("keydown", (event) => event.key === "Escape" && typing.delete(name));
    input.addEventListener("change", () => {
      const body = { [name]: valueOf(input) };
      typing.delete(name);
      if (input.validity.badInput) say(input, `${name}: must be a number`, true);
      else act(input, () => request("PATCH", route, body));
    });
  }
  return (settings) => {
    if (waiting || performance.now() - answeredAt < STALE_MS) return;
    for (const name of names.filter((each) => !typing.has(each))) {
      const [input, value] = [element(name), settings[name] ?? ""];
      const text = typeof value === "number" ? String(+(value / unitOf(input)).toPrecision(digits)) : value;
      if (input.type === "checkbox") input.checked = value;
      else if (input.value !== text) input.value = text;
    }
  };
}
