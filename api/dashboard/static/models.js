// The list of models, and the user's own: saving a pasted table, and deleting.

import { button, onPress, question } from "./actions.js";
import { change, request } from "./daemon.js";
import { fields } from "./field.js";
import { clear } from "./messages.js";
import { element, figure, keepText, make, onChange, show } from "./page.js";

const line = element("table_message");

for (const id of ["table", "table_name"]) {
  keepText(element(id));
  element(id).addEventListener("input", () => clear(line));
}

async function save(name, text) {
  const { taps, rms_delay_spread_ns: spread, description } = await change("PUT", `models/${name}?use=true`, text);
  return `${taps.length} taps, with an rms delay spread of ${figure(spread, "ns")}. ${description}`;
}

async function saveOrAsk() {
  const [name, text] = [fields.table_name.read(), element("table").value];
  if (!/^[A-Za-z0-9][\w.-]{0,63}$/.test(name)) throw new Error("name: must be 1 to 64 letters, digits, '.', '_' or '-', and start with a letter or a digit");
  const old = await request("GET", `models/${name}`).catch((error) => (error.status === 404 ? null : Promise.reject(error)));
  if (!old || old.builtin) return save(name, text); // the daemon refuses a built-in name
  const asked = `A model named ${old.name} exists. Replace it? To keep it, change the name.`;
  return question(line, asked, "Replace", () => save(name, text));
}

onPress(element("load_table"), line, saveOrAsk, { name: "table_name" });

function ownModel(name) {
  const message = make("output");
  const ask = () => question(message, `Delete the model ${name}?`, "Yes, delete", () => change("DELETE", `models/${name}`));
  return make("li", {}, make("b", {}, name), button("Delete", message, ask), message);
}

const showLists = onChange((models) => {
  const [select, groups] = [element("model"), new Map()];
  for (const [name, label] of models) {
    if (!groups.has(label)) groups.set(label, make("optgroup", { label }));
    groups.get(label).append(new Option(name, name));
  }
  const chosen = select.value;
  select.replaceChildren(...groups.values());
  select.value = chosen;
  if (!select.value) fields.model.drop();
  element("own_models").replaceChildren(...models.filter(([, family]) => family === "Yours").map(([name]) => ownModel(name)));
});

export function showModels({ models, profile }) {
  show("description", profile.description);
  showLists(models);
}
