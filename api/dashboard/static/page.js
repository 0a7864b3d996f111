// Small things that every part of the page uses.

export const element = (id) => document.getElementById(id);
export const figure = (value, unit) => (value === null ? "–" : `${(Math.round(10 * value) / 10 + 0).toFixed(1)} ${unit}`.replace("-", "−").trim());
export const percent = (share) => `${Math.round(100 * share)} %`;

/** Only on a change, or a screen reader would repeat it twenty times a second. */
export function show(id, text) {
  if (element(id).textContent !== text) element(id).textContent = text;
}
