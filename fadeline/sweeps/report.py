"""The sweep's report: one self-contained HTML page."""

import base64
import io
import math
from collections.abc import Mapping, Sequence
from html import escape

from matplotlib.figure import Figure

from fadeline.sweeps.points import Point, curves, snr_in_words, table_of

TARGETS = (0.1, 0.01)
_COLUMNS = 3
STYLE = """
body { font: 15px/1.5 system-ui, sans-serif; color: #1f2328; max-width: 1200px; margin: 2em auto; padding: 0 1em }
table { border-collapse: collapse; font-variant-numeric: tabular-nums; margin-bottom: 1em } img { max-width: 100% }
th, td { padding: 2px 18px 2px 0; text-align: left; border-bottom: 1px solid #d0d7de }
"""


def curves_figure(points: list[Point], reference: Sequence[Point] = ()) -> Figure:
    """A panel for each model and a colour for each rate; at a single rate, a colour for each model."""
    models, rates = (list(dict.fromkeys(getattr(point, name) for point in points)) for name in ("model", "rate_mbps"))
    panels = models if len(rates) > 1 else [None]
    rows, columns = math.ceil(len(panels) / _COLUMNS), min(len(panels), _COLUMNS)
    figure = Figure(figsize=(4 * columns, 3.2 * rows) if len(panels) > 1 else (8, 5), layout="constrained")
    floor = max(
        10 ** math.floor(math.log10(min((point.per or point.per_high for point in points), default=1) * 0.9)), 1e-6
    )
    for index, panel in enumerate(panels, 1):
        axes = figure.add_subplot(rows, columns, index)
        for shown, is_reference in ((points, False), (reference, True)):
            for (model, rate), curve in curves(point for point in shown if panel in (None, point.model)).items():
                colour = f"C{rates.index(rate) if panel else models.index(model)}"
                label = f"{rate} Mbit/s" if panel else f"model {model}".replace("$", r"\$")
                label += ", reference" if is_reference else ""
                snrs, style = [point.snr_db for point in curve], "--" if is_reference else ".-"
                pers = [point.per or math.nan for point in curve]
                axes.plot(snrs, pers, style, color=colour, linewidth=1.2, label=label)
                bounds = (
                    [max(point.per_low, floor / 10) for point in curve],
                    [point.per_high if point.errors else math.nan for point in curve],
                )
                axes.fill_between(snrs, *bounds, color=colour, alpha=0.08 if is_reference else 0.2, linewidth=0)
                clean = [point for point in curve if not (point.errors or is_reference)]
                limits = [point.per_high for point in clean]
                axes.plot([point.snr_db for point in clean], limits, "v", color=colour, markersize=4)
        axes.set(xlabel="SNR (dB)", ylabel="packet error rate", yscale="log", ylim=(floor, 1.2))
        axes.set_title(f"Model {panel}" if panel else f"{rates[0]} Mbit/s" if rates[0] else "", parse_math=False)
        axes.grid(alpha=0.3)
    if len(panels) % columns:  # there is an empty place
        figure.legend(*figure.axes[0].get_legend_handles_labels(), loc="center", bbox_to_anchor=(0.85, 0.5 / rows))
    else:
        figure.axes[0].legend(fontsize=8)
    return figure


def threshold_rows(points: list[Point], reference: Sequence[Point] = ()) -> list[list[str]]:
    """The SNR for each of TARGETS, under a row of headers. A dash where the curve does not cross."""
    groups = {"": curves(points)}
    if reference:
        groups["reference: "] = curves(reference)
    rows = [["model", "Mbit/s", *(f"{prefix}SNR for {target:.0%} (dB)" for prefix in groups for target in TARGETS)]]
    for key in groups[""]:
        snrs = [snr_in_words(group.get(key, []), target) for group in groups.values() for target in TARGETS]
        rows.append([key[0], str(key[1] or "–"), *snrs])
    return rows


def as_html(points: list[Point], reference: list[Point], conditions: Mapping[str, object]) -> bytes:
    def table(rows: Sequence[Sequence[object]]) -> str:
        cells = (
            [f"{each:.4g}" if isinstance(each, float) else "–" if each is None else str(each) for each in row]
            for row in rows
        )
        lines = (
            "<tr>" + "".join(f"<t{'d' if n else 'h'}>{escape(cell)}" for cell in row) for n, row in enumerate(cells)
        )
        return "<table>" + "\n".join(lines) + "</table>"

    curves_figure(points, reference).savefig(image := io.BytesIO(), format="png", dpi=110)
    parts = [
        '<!doctype html><html lang="en"><meta charset="utf-8"><title>fadeline: packet error rate</title>',
        f"<style>{STYLE}</style><h1>Packet error rate against SNR</h1>",
        f'<img alt="The curves" src="data:image/png;base64,{base64.b64encode(image.getvalue()).decode()}">',
        "<p>Bands are 95% confidence intervals. A triangle is the upper limit of a point without errors.",
        "Dashed: fadeline's 802.11a reference receiver, with an independent fade for each packet." if reference else "",
        table(threshold_rows(points, reference)),
        table([("conditions", ""), *conditions.items()]),
        "<h2>Points</h2>" + table(table_of(points)),
        "<h2>The reference receiver's</h2>" + table(table_of(reference)) if reference else "",
    ]
    return ("\n".join(parts) + "\n</html>\n").encode(errors="replace")
