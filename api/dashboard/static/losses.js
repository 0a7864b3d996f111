// The counters of loss: red after a recent loss, amber after an old one. Zero affects only this browser tab.

import { element, show } from "./page.js";

const RECENT_S = 10;
const counters = [...document.querySelectorAll("[data-count]")];
let zeros = {};
let grewAt = {};
let last;

element("zero").addEventListener("click", () => {
  [zeros, grewAt] = [last, {}];
});

function age(seconds) {
  return seconds < 60 ? `${Math.floor(seconds)} s` : seconds < 3600 ? `${Math.floor(seconds / 60)} min` : `${Math.floor(seconds / 3600)} h`;
}

export function showLosses({ status, started_at: startedAt }) {
  const now = performance.now() / 1000;
  if (last?.startedAt !== startedAt) [zeros, grewAt, last] = [{}, {}, undefined]; // another daemon counts from 0
  let total = 0;
  for (const counter of counters) {
    const count = Math.max(status[counter.id] - (zeros[counter.id] ?? 0), 0);
    if (last && status[counter.id] > last[counter.id]) grewAt[counter.id] = now;
    counter.dataset.age = !count ? "" : now - grewAt[counter.id] < RECENT_S ? "recent" : "old";
    show(counter.id, count.toLocaleString());
    total += count;
  }
  const latest = Math.max(...Object.values(grewAt));
  const when = Number.isFinite(latest) ? `last loss ${age(now - latest)} ago` : "lost before this view";
  show("loss_age", total ? when : zeros.startedAt ? "zeroed in this view" : "");
  element("zero").hidden = !total;
  last = { ...status, startedAt };
}
