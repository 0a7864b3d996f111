// Small things that every part of the page uses.

export const element = (id) => document.getElementById(id);
export const figure = (value, unit) => (value === null ? "–" : `${(Math.round(10 * value) / 10 + 0).toFixed(1)} ${unit}`.replace("-", "−").trim());
export const percent = (share) => `${Math.round(100 * share)} %`;

/** Only on a change, or a screen reader would repeat it twenty times a second. */
export function show(id, text) {
  if (element(id).textContent !== text) element(id).textContent = text;
}

/** A new element. Text among its children stays text. */
export function make(tag, properties = {}, ...children) {
  const node = Object.assign(document.createElement(tag), properties);
  node.append(...children);
  return node;
}

/** Wraps `draw` so that it runs only for a new value. Drawing again would lose the focus and the selection. */
export function onChange(draw) {
  let drawn;
  return (value) => {
    const key = JSON.stringify(value);
    if (key !== drawn) draw(value);
    drawn = key;
  };
}

/** Keeps a control's text over a reload. Each tab has its own, and a new tab starts with the last one typed. */
export function keepText(area) {
  area.value = sessionStorage.getItem(area.id) ?? localStorage.getItem(area.id) ?? area.value;
  area.addEventListener("input", () => [sessionStorage, localStorage].forEach((store) => store.setItem(area.id, area.value)));
}
