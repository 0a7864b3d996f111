// Buttons that act once for a click or a double click, and the questions that they ask first.

import { fields } from "./field.js";
import { clear, refuse, say } from "./messages.js";
import { make } from "./page.js";

/** Runs `work`, and shows in `line` the text or the question that it resolves to, or its error.
 * An error that starts with the name of one of `ownFields` is shown beside that field. */
export function onPress(button, line, work, ownFields = {}) {
  let isBusy = false;
  button.addEventListener("keydown", (event) => event.repeat && event.key === "Enter" && event.preventDefault());
  button.addEventListener("click", async (event) => {
    if (isBusy || event.detail > 1) return;
    isBusy = true;
    for (const each of [line, ...Object.values(ownFields).map((id) => fields[id].error)]) clear(each);
    try {
      const result = await work();
      say(line, typeof result === "string" || result instanceof Node ? [result] : []);
    } catch (error) {
      const name = error.message.split(":")[0];
      if (Object.hasOwn(ownFields, name)) fields[ownFields[name]].refuse(error);
      else refuse(line, error);
    }
    isBusy = false;
    if (line.hasChildNodes()) line.scrollIntoView({ block: "nearest" });
  });
  return button;
}

export const button = (text, line, work) => onPress(make("button", { type: "button" }, text), line, work);

/** It is part of the page, because a modal dialog would block Stop. */
export function question(line, text, verb, work) {
  return make("span", { className: "question" }, make("span", {}, text), button(verb, line, work), button("Cancel", line, () => {}));
}
