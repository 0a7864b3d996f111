// The one component for every field. It shows the daemon's value until the user edits it. An edit is a draft: it is
// marked while it differs from the daemon's value, Enter or Set sends it, and Escape drops it. Nothing else sends it.
//
// The page describes each field: <input id="rx_carrier_hz" data-route="radio" data-unit="MHz" data-exponent="6">
//   data-route     the route that has a setting named like the id. Without it, a button reads the field.
//   data-unit      makes it a number. data-exponent scales it to the setting's unit, and data-digits rounds its display.
//   data-nullable  an empty field, or "off", means null.
//   data-replaces  the field that is the same setting in another unit.

import { change } from "./daemon.js";
import { clear, refuse } from "./messages.js";
import { formatNumber, parseNumber, withFrequenciesIn } from "./numbers.js";
import { make } from "./page.js";

const OPENS_A_LIST = ["Enter", " ", "F4"];
const KEY_PRESS_MS = 400; // Escape in an open list also changes its value, and the page sees only the key's release

class Field {
  #value = null;
  #isDraft = false;
  #edits = 0;
  #sentEdit;
  #wanted; // Escape or a newer value withdraws a change that still waits behind another request
  #isBrowsing = false;
  #isPicked = false; // in the open list. It gets no hint, which would move the controls under the next click

  constructor(input) {
    const { route, unit, exponent = 0, digits } = input.dataset;
    Object.assign(this, { input, route, unit, exponent: Number(exponent), digits });
    this.label = input.ariaLabel ?? input.labels[0].textContent;
    this.now = make("span");
    const set = make("button", { type: "button", tabIndex: -1, onclick: (event) => event.detail < 2 && this.#send() }, "Set");
    this.hint = make("p", { id: `${input.id}_hint`, className: "draft", hidden: true }, this.now, set);
    this.error = make("p", { id: `${input.id}_error`, role: "alert" });
    const row = make("span", { className: `field ${input.className}` });
    input.replaceWith(row, this.hint, this.error);
    row.append(input, unit ? make("i", {}, unit) : "");
    Object.assign(input, { autocomplete: "off", spellcheck: false });
    input.setAttribute("aria-describedby", `${this.hint.id} ${this.error.id}`);

    input.addEventListener("input", (event) => this.#edited(event.timeStamp));
    input.addEventListener("keydown", (event) => this.#pressed(event));
    input.addEventListener("keyup", (event) => event.key === "Escape" && input.type === "select-one" && this.drop());
    for (const name of ["keyup", "pointerdown", "blur"]) input.addEventListener(name, () => (this.#isBrowsing = false));
    input.addEventListener("blur", () => route && !this.#differs() && this.drop());
  }

  /** The value in the setting's unit. Throws if the text is not valid. */
  parse() {
    const { type, value: text, checked, dataset } = this.input;
    if (type === "checkbox") return checked;
    if ("nullable" in dataset && ["", "off"].includes(text.trim().toLowerCase())) return null;
    return this.unit === undefined ? text.trim() : parseNumber(text, this.unit, this.exponent);
  }

  /** Like `parse`, with an error that names the setting, as the daemon's errors do. */
  read() {
    try {
      return this.parse();
    } catch (error) {
      throw new Error(`${this.input.id}: ${error.message}`);
    }
  }

  /** Takes the daemon's value. */
  show(value = null) {
    this.#value = value;
    if (!this.#isDraft) this.#write();
    this.#mark();
  }

  drop() {
    if (this.#isDraft) clear(this.error);
    this.#isDraft = false;
    this.show(this.#value);
  }

  /** Shows an error beside the field, with the page's labels and units. */
  refuse(error) {
    let text = error.message.replace(/^\w+: /, "").replace(", or null", ", or empty");
    if (this.exponent) text = withFrequenciesIn(text, this.unit, this.exponent);
    refuse(this.error, error, `${this.label}: ${withLabels(text)}`, this.input.type === "text");
    this.#mark();
    this.error.scrollIntoView({ block: "nearest" });
  }

  #text() {
    return typeof this.#value === "number" ? formatNumber(this.#value, this.exponent, this.digits) : String(this.#value ?? "");
  }

  #write() {
    const { input } = this;
    if (input.type === "checkbox") input.checked = this.#value;
    else if (input.value !== this.#text()) {
      input.value = this.#text();
      if (input === document.activeElement) input.select?.(); // or the next key would be added to the new value
    }
  }

  #differs() {
    if (!this.#isDraft) return false;
    try {
      return String(this.parse() ?? "") !== String(this.#value ?? "");
    } catch {
      return this.input.value !== this.#text();
    }
  }

  #mark() {
    const differs = this.#differs();
    const isSent = this.#sentEdit === this.#edits;
    const now = this.#value === null ? this.input.placeholder : `${this.#text()} ${this.unit ?? ""}`.trim();
    const hint = `Not applied. ${now ? `Now: ${now}.` : ""}`;
    if (this.now.textContent !== hint) this.now.textContent = hint;
    this.hint.hidden = !differs || isSent || this.#isPicked;
    this.input.classList.toggle("differs", differs);
    this.input.ariaInvalid = this.error.hasChildNodes();
  }

  /** A click on a switch or in a list is a confirmation. Moving through a list with the keys is not. */
  #edited(editedAt) {
    clear(this.error);
    this.#edits += 1;
    this.#isDraft = Boolean(this.route);
    this.#isPicked = this.input.type === "select-one" && !this.#isBrowsing;
    this.#mark();
    if (this.input.type === "checkbox") this.#send();
    if (!this.#isPicked) return;
    const edit = this.#edits;
    const send = () => edit === this.#edits && this.#send();
    setTimeout(send, KEY_PRESS_MS);
    this.input.addEventListener("blur", send, { once: true }); // before a change in the next field
    // A click outside the open list also changes its value. The page sees that click after the change, with an earlier time.
    document.addEventListener("pointerdown", (event) => event.timeStamp <= editedAt && this.drop(), { once: true });
  }

  #pressed(event) {
    if (event.isComposing) return;
    this.#isBrowsing = !event.altKey && !OPENS_A_LIST.includes(event.key);
    if (event.key === "Escape" && this.route) {
      this.#wanted = undefined;
      clear(this.error);
      this.drop();
    }
    if (event.key === "Enter" && this.#isDraft) {
      event.preventDefault();
      this.#send();
    }
  }

  async #send() {
    const edit = this.#edits;
    if (!this.#isDraft || this.#sentEdit === edit) return;
    this.#sentEdit = edit;
    clear(this.error);
    this.#mark();
    const failure = await this.#patch().catch((error) => error);
    if (edit !== this.#edits) return; // the user is already typing the next value
    this.#sentEdit = undefined;
    if (!failure || this.input.type !== "text") this.drop();
    if (failure) this.refuse(failure);
  }

  async #patch() {
    const body = { [this.input.id]: this.read() };
    fields[this.input.dataset.replaces]?.drop();
    this.#wanted = body;
    await change("PATCH", this.route, body, () => this.#wanted === body);
  }
}

/** Every field of the page, by its id. */
export const fields = Object.fromEntries([...document.querySelectorAll("fieldset :is(input, select)")].map((input) => [input.id, new Field(input)]));

/** Replaces the names of settings in the daemon's text by the page's labels. */
const withLabels = (text) => text.replace(/\b[a-z]+(_[a-z]+)+\b/g, (name) => fields[name]?.label ?? name);

export function showFields(frame) {
  for (const [name, field] of Object.entries(fields)) {
    if (field.route) field.show(frame[field.route][name]);
    if (field.route === "channel") field.input.disabled = frame.scenario.running;
  }
  fields.output_dbm.input.disabled = frame.radio.output_dbm === null;
}
