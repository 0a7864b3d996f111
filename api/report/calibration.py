"""The calibration report: table rows, JSON, and one self-contained HTML page."""

import base64
import json
from html import escape
from typing import Any

import numpy as np

from api.report.plots import checks_figure, plottable, render
from emulator.base.schema import FORMAT_VERSION
from emulator.verify.check import Check, Section, Values
from fadeline.sweeps.report import STYLE

COLUMNS = ("check", "measured", "theory", "error", "tolerance", "unit", "result")
_RESULTS_STYLE = ".pass { color: #1a7f37 } .FAIL { color: #c62828; font-weight: bold } .inconclusive { color: #9a6700 }"


def all_passed(sections: list[Section]) -> bool:
    return all(check.passed for section in sections for check in section.checks)


def row(check: Check) -> tuple[str, ...]:
    """For a curve, the point that comes closest to failing."""
    measured, expected, _ = plottable(check)
    at = check.worst
    figures = (f"{measured[at]:.4g}", f"{expected[at]:.4g}", f"{check.errors[at]:.2g}", f"{check.tolerance[at]:.2g}")
    return check.name, *figures, check.unit, check.result


def as_json(sections: list[Section], conditions: dict[str, Any]) -> str:
    def numbers(values: Values) -> Any:
        finite = np.nan_to_num(values)
        return (
            {"real": finite.real.tolist(), "imag": finite.imag.tolist()} if np.iscomplexobj(values) else finite.tolist()
        )

    def described(check: Check) -> dict[str, Any]:
        curves = {name: numbers(getattr(check, name)) for name in ("x", "measured", "expected", "tolerance")}
        verdict = {"passed": None if check.result == "inconclusive" else check.passed, "result": check.result}
        return {"name": check.name, **verdict, "unit": check.unit, "x_label": check.x_label} | curves

    models = [
        {
            "model": each.title,
            "passed": all_passed([each]),
            "left_out": each.left_out,
            "checks": list(map(described, each.checks)),
        }
        for each in sections
    ]
    return json.dumps(
        {"format_version": FORMAT_VERSION, "passed": all_passed(sections), "conditions": conditions, "models": models}
    )


def as_html(sections: list[Section], conditions: dict[str, Any]) -> str:
    verdict = "pass" if all_passed(sections) else "FAIL"
    parts = [
        '<!doctype html><html lang="en"><meta charset="utf-8"><title>fadeline calibration report</title>',
        f"<style>{STYLE}{_RESULTS_STYLE}</style>",
        f'<h1>fadeline calibration report: <span class="{verdict}">{verdict}</span></h1>',
        "<p>The channel was measured as a black box, from samples in and samples out. Tolerances follow from the "
        "run's length. For a curve, the table gives the point that comes closest to its tolerance. A check is "
        "inconclusive if its tolerance is too wide for a gross error to fail it.</p><table>",
        *(f"<tr><th>{escape(name)}<td>{escape(str(value))}" for name, value in conditions.items()),
        "</table>",
    ]
    for section in sections:
        title = escape(section.title)
        image = base64.b64encode(render(checks_figure(section.checks))).decode()
        parts += [
            f"<h2>{'Model ' if section.is_model else ''}{title}</h2><table><tr>"
            + "".join(f"<th>{column}" for column in COLUMNS),
            *(
                "<tr>" + "".join(f"<td>{escape(cell)}" for cell in cells) + f'<td class="{result}">{result}'
                for *cells, result in map(row, section.checks)
            ),
            f"</table><p>{escape(section.left_out)}</p>",
            f'<img alt="Measurements of {title} against theory" src="data:image/png;base64,{image}">',
        ]
    return "\n".join(parts) + "\n</html>\n"
