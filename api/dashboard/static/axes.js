// A canvas with labelled axes, at the screen's own resolution.

const MARGIN = { left: 62, right: 18, top: 8, bottom: 44 };

export const colour = (name) => getComputedStyle(document.documentElement).getPropertyValue(`--${name}`);

function ticks(low, high, most) {
  const power = 10 ** Math.floor(Math.log10((high - low) / most));
  const step = [1, 2, 5, 10].map((n) => n * power).find((n) => (high - low) / n <= most) ?? 10 * power;
  const first = Math.ceil(low / step - 1e-9);
  return Array.from({ length: Math.floor(high / step + 1e-9) - first + 1 }, (_, i) => +((first + i) * step).toPrecision(6));
}

/** Draws the frame; then calls `paint` with a clipped context and the two scales. An axis is [low, high, label]. */
export function plot(canvas, [x0, x1, xLabel], [y0, y1, yLabel], paint) {
  const { clientWidth: width, clientHeight: height } = canvas;
  canvas.width = width * devicePixelRatio;
  canvas.height = height * devicePixelRatio;
  const pen = canvas.getContext("2d");
  pen.scale(devicePixelRatio, devicePixelRatio);
  const [left, top] = [MARGIN.left, MARGIN.top];
  const [across, down] = [Math.max(width - left - MARGIN.right, 1), Math.max(height - top - MARGIN.bottom, 1)];
  const x = (value) => left + ((value - x0) / (x1 - x0)) * across;
  const y = (value) => top + ((y1 - value) / (y1 - y0)) * down;

  pen.fillStyle = colour("back");
  pen.fillRect(left, top, across, down);
  Object.assign(pen, { font: "12px system-ui, sans-serif", fillStyle: colour("dim"), strokeStyle: colour("line") });
  Object.assign(pen, { textAlign: "center", textBaseline: "middle" });
  const label = (value) => String(value).replace("-", "−");
  for (const value of ticks(x0, x1, Math.max(2, across / 60))) {
    pen.strokeRect(Math.round(x(value)) + 0.5, top, 0, down);
    pen.fillText(label(value), x(value), top + down + 12);
  }
  pen.fillText(xLabel, left + across / 2, top + down + 30);
  pen.save();
  pen.rotate(-Math.PI / 2);
  pen.fillText(yLabel, -top - down / 2, 18, down + 2 * top);
  pen.restore();
  pen.textAlign = "right";
  for (const value of ticks(y0, y1, Math.max(2, down / 34))) {
    pen.strokeRect(left, Math.round(y(value)) + 0.5, across, 0);
    pen.fillText(label(value), left - 6, y(value));
  }

  pen.beginPath();
  pen.rect(left, top, across, down);
  pen.clip();
  paint(pen, x, y);
}

export function trace(pen, points, name, width = 1.5) {
  pen.beginPath();
  for (const [x, y] of points) pen.lineTo(x, y);
  Object.assign(pen, { strokeStyle: colour(name), lineWidth: width, lineJoin: "round" });
  pen.stroke();
}
