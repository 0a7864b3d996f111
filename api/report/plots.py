"""Figures, drawn without a display."""

import io
import math
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from emulator.base.atomic import write_whole
from emulator.base.errors import InvalidValueError
from emulator.models.model import Model
from emulator.verify.check import Check, Values, decibels

_FORMATS = ("png", "svg", "pdf")
_MEASURED, _THEORY, _FAILED = "#0b6bcb", "#30363d", "#c62828"
_LOGARITHMIC = ("envelope", "level crossing", "average fade", "bit error")  # the names of checks are released
_COLUMNS = 3


def render(figure: Figure, kind: str = "png") -> bytes:
    image = io.BytesIO()
    figure.savefig(image, format=kind, dpi=100)
    return image.getvalue()


def check_plot_name(path: Path) -> str:
    if (kind := path.suffix.lower().lstrip(".")) not in _FORMATS:
        raise InvalidValueError(f"{path}: a plot's name must end in .png, .svg or .pdf")
    return kind


def save_figure(figure: Figure, path: Path) -> None:
    write_whole(path, render(figure, check_plot_name(path)))


def profile_figure(model: Model) -> Figure:
    figure = Figure(figsize=(7, 4), layout="constrained")
    axes, powers_db = figure.subplots(), decibels(model.powers)
    axes.stem(model.delays_ns, powers_db, bottom=powers_db.min() - 5, basefmt=" ")
    axes.set(xlabel="delay (ns)", ylabel="power (dB)", ylim=(powers_db.min() - 5, None))
    axes.set_title(f"Model {model.name}: rms delay spread {model.rms_delay_spread_ns:.1f} ns", parse_math=False)
    axes.grid(alpha=0.3)
    return figure


def checks_figure(checks: list[Check]) -> Figure:
    """A panel for each check that is a curve."""
    curves = [check for check in checks if len(check.x) > 1]
    rows = math.ceil(len(curves) / _COLUMNS)
    figure = Figure(figsize=(4 * _COLUMNS, 3 * rows), layout="constrained")
    for index, check in enumerate(curves, 1):
        _draw(figure.add_subplot(rows, _COLUMNS, index), check)
    figure.axes[0].legend(fontsize=8)
    return figure


def plottable(check: Check) -> tuple[Values, Values, str]:
    """Return the measured and expected values as real numbers, and their axis label."""
    if not np.iscomplexobj(check.measured):
        return check.measured, check.expected, check.unit or "rate"
    part, label = (np.real, "real part") if check.name == "autocorrelation" else (np.abs, "magnitude")
    return part(check.measured), part(check.expected), label


def _draw(axes: Axes, check: Check) -> None:
    measured, expected, label = plottable(check)
    colour = _MEASURED if check.passed else _FAILED
    axes.fill_between(
        check.x, expected - check.tolerance, expected + check.tolerance, color="#c9d1d9", label="tolerance"
    )
    axes.plot(check.x, expected, color=_THEORY, linewidth=0.8, label="theory")
    axes.plot(check.x, measured, ".", color=colour, markersize=3 if len(check.x) > 60 else 6, label="measured")
    axes.set(xlabel=check.x_label, ylabel=label, yscale="log" if check.name.startswith(_LOGARITHMIC) else "linear")
    title = check.name if check.result == "pass" else f"{check.name}: {check.result}"
    axes.set_title(title, color=_THEORY if check.passed else _FAILED, fontsize=11)
    axes.grid(alpha=0.3)
