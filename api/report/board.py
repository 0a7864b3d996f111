"""The doctor's report on a board, as Markdown to attach to an issue. It holds no serial number and no address."""

import platform
import re
from datetime import UTC, datetime
from importlib.metadata import version

from emulator.verify.cable import Response


def as_markdown(findings: list[tuple[str, ...]], response: Response | None, uri: str, sample_rate_hz: float) -> bytes:
    def cell(text: str) -> str:
        plain = "".join(each if each.isprintable() else " " for each in text.replace(uri, uri.partition(":")[0] + ":…"))
        return re.sub(r"[\\|<>`*_\[\]&]", r"\\\g<0>", plain)

    lines = [
        "# fadeline doctor --cable",
        "",
        f"fadeline {version('fadeline')} on {datetime.now(UTC):%Y-%m-%d}; Python {platform.python_version()} on "
        f"{platform.system()} {platform.machine()}; {cell(uri)} at {sample_rate_hz / 1e6:g} MS/s.",
        "",
        "| | Check | Finding |",
        "|---|---|---|",
        *(f"| {' | '.join(map(cell, finding))} |" for finding in findings),
    ]
    if response:
        points = zip(response.frequencies[::4] * sample_rate_hz / 1e6, response.gains_db[::4], strict=True)
        lines += ["", "| Offset (MHz) | Gain about the mean (dB) |", "|---|---|"]
        lines += [f"| {offset_mhz:+.3f} | {gain_db:+.2f} |" for offset_mhz, gain_db in points]
    return "\n".join([*lines, ""]).encode()
