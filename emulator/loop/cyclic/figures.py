"""The fields of the status for cyclic mode."""

from dataclasses import dataclass


@dataclass(kw_only=True)
class CyclicFigures:
    """They describe the present cyclic buffer, or the last one during a swap. They are None in the other modes."""

    on_air: bool | None = None
    loop_ms: float | None = None
    loop_frames: int | None = None
    loop_doppler_cycles: float | None = None
    frame_ms: float | None = None
    frame_error_ppm: float | None = None
