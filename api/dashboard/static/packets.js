// Burst and cyclic mode's figures, and the last capture as the packet gate saw it.

import { colour, plot, trace } from "./axes.js";
import { element, figure, percent, show } from "./page.js";

let view;
let drawn;

export function showPackets({ status, gate }) {
  document.body.dataset.mode = status.mode;
  if (status.mode === "continuous") return;
  const { burst_lengths_us: lengths, burst_levels_dbfs: levels } = status;
  for (const name of ["bursts_forwarded", "loops_played", "frames_played", "distinct_frames"]) show(name, status[name].toLocaleString());
  for (const name of ["burst_floor_dbfs", "burst_threshold_dbfs"]) show(name, figure(status[name], "dBFS"));
  show("burst_median", lengths ? `${figure(lengths[1], "µs")}, ${figure(levels[1], "dBFS")}` : "–");
  show("duty_cycle", percent(status.duty_cycle));
  show("loop", status.on_air ? `${status.swaps}: ${status.loop_frames} frames` : ["stopped", "reconnecting"].includes(status.state) ? "–" : "swapping");
  show("frame_error_ppm", figure(status.frame_error_ppm, "ppm"));
  show("distinct_doppler_cycles", figure(status.distinct_doppler_cycles, ""));
  view = gate ?? view;
  const key = [element("gate").clientWidth, status.burst_threshold_dbfs].join();
  if (view && (gate || key !== drawn)) drawGate(status.burst_threshold_dbfs);
  drawn = key;
}

function drawGate(threshold) {
  const { window_ms: length, least_dbfs: least, greatest_dbfs: greatest } = view;
  plot(element("gate"), [0, length, "Time in the capture (ms)"], [-80, 0, "dBFS"], (pen, x, y) => {
    const step = length / least.length;
    pen.fillStyle = colour("input");
    least.forEach((low, part) => {
      const top = y(Math.max(greatest[part], -79));
      pen.fillRect(x(part * step), top, Math.max(x(step) - x(0), 1), Math.max(y(low) - top, 1));
    });
    trace(pen, [[x(0), y(threshold)], [x(length), y(threshold)]], "output");
  });
}
