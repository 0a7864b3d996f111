// The four plots: what each remembers, and how it is drawn.

import { colour, plot, trace } from "./axes.js";
import { element } from "./page.js";

const ROWS_PER_S = 100;
const WATERFALL_S = 3;
const OFF_AIR_S = 0.25;
const POWER_S = 5;
const SMOOTHING = 0.7;
const RESPONSE_DB = [-25, 10];
const PALETTE = [[8, 8, 30], [60, 20, 110], [150, 45, 110], [230, 95, 60], [252, 180, 50], [252, 250, 180]];

const upTo = (value, step) => Math.ceil(value / step) * step;

let spectra = {};
let rows = [];
let tapsDb = [];
let latest;
let scheduled = false;

export function clearPlots() {
  [spectra, rows, tapsDb] = [{}, [], []];
}

export function feedPlots(frame) {
  for (const [name, levels] of Object.entries(frame.spectra ?? {})) {
    const powers = levels.map((db) => 10 ** (db / 10));
    spectra[name] = (spectra[name] ?? powers).map((old, bin) => old + SMOOTHING * (powers[bin] - old));
  }
  const shaded = frame.rows.map((row) => ({ ...row, pixels: row.response_db.flatMap((db) => shade(db - frame.channel.gain_db)) }));
  rows = [...rows, ...shaded].slice(-POWER_S * ROWS_PER_S);
  tapsDb = frame.taps_db ?? (frame.channel.model === latest?.channel.model ? tapsDb : []);
  latest = frame;
  if (!scheduled) requestAnimationFrame(draw);
  scheduled = true;
}

function shade(db) {
  const [low, high] = RESPONSE_DB;
  const place = Math.min(Math.max((db - low) / (high - low), 0), 0.9999) * (PALETTE.length - 1);
  const [from, to] = PALETTE.slice(Math.floor(place));
  return [...from.map((part, i) => part + (to[i] - part) * (place % 1)), 255];
}

function draw() {
  scheduled = false;
  const halfMhz = latest.status.sample_rate_hz / 2e6;
  const band = [-halfMhz, halfMhz, "Offset from the carrier (MHz)"];
  const ageS = (row) => (row.sample - rows.at(-1).sample) / latest.status.sample_rate_hz;
  drawSpectrum(band);
  drawWaterfall(band, ageS);
  drawTaps();
  drawPower(ageS);
}

function drawSpectrum(band) {
  const top = Math.max(-20, upTo(10 * Math.log10(Math.max(1e-15, ...Object.values(spectra).flat())), 20));
  plot(element("spectrum"), band, [-100, top, "Power in a bin (dBFS)"], (pen, x, y) => {
    for (const [name, powers] of Object.entries(spectra)) {
      const at = (bin) => x(band[0] + (2 * band[1] * bin) / powers.length);
      trace(pen, powers.map((power, bin) => [at(bin), y(10 * Math.log10(power))]), name);
    }
  });
}

function drawWaterfall(band, ageS) {
  const [low, high] = RESPONSE_DB.map((db) => Math.round(db + latest.channel.gain_db));
  element("scale_low").textContent = `${low}`.replace("-", "−");
  element("scale_high").textContent = `${high} dB`.replace("-", "−");
  plot(element("waterfall"), band, [-WATERFALL_S, 0, "Time (s)"], (pen, x, y) => {
    if (!rows.length) return;
    const image = new ImageData(rows[0].response_db.length, WATERFALL_S * ROWS_PER_S);
    for (const row of rows) {
      const line = Math.round(-ageS(row) * ROWS_PER_S); // what was not captured stays empty
      if (line >= 0 && line < image.height) image.data.set(row.pixels, line * row.pixels.length);
    }
    const sheet = new OffscreenCanvas(image.width, image.height);
    sheet.getContext("2d").putImageData(image, 0, 0);
    pen.drawImage(sheet, x(band[0]), y(0), x(band[1]) - x(band[0]), y(-WATERFALL_S) - y(0));
  });
}

function drawTaps() {
  const { delays_ns: delays, powers_db: profile } = latest.profile;
  const [longest, top] = [Math.max(latest.profile.longest_ns, 100), upTo(Math.max(...profile) + 8, 5)];
  plot(element("taps"), [-0.03 * longest, 1.03 * longest, "Delay (ns)"], [top - 50, top, "Power (dB)"], (pen, x, y) => {
    pen.fillStyle = colour("output");
    delays.forEach((delay, tap) => {
      if (tap in tapsDb) {
        trace(pen, [[x(delay), y(top - 50)], [x(delay), y(tapsDb[tap])]], "output", 1);
        pen.fillRect(x(delay) - 2, y(tapsDb[tap]) - 2, 4, 4);
      }
      trace(pen, [[x(delay) - 5, y(profile[tap])], [x(delay) + 5, y(profile[tap])]], "input", 2.5);
    });
  });
}

function drawPower(ageS) {
  const top = upTo(Math.max(-90, ...rows.map((row) => row.output_dbfs)) + 3, 10);
  plot(element("power"), [-POWER_S, 0, "Time (s)"], [top - 40, top, "Power over 10 ms (dBFS)"], (pen, x, y) => {
    const runs = [];
    rows.forEach((row, index) => {
      if (!index || Math.abs(ageS(row) - ageS(rows[index - 1])) > OFF_AIR_S) runs.push([]);
      runs.at(-1).push([x(ageS(row)), y(row.output_dbfs)]);
    });
    for (const run of runs) trace(pen, run, "output", 1);
  });
}

document.querySelector(".scale b").style.background = `linear-gradient(90deg, ${PALETTE.map((rgb) => `rgb(${rgb})`)})`;
