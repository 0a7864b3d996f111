"""What the status says of cyclic mode."""

from dataclasses import dataclass


@dataclass(kw_only=True)
class CyclicFigures:
    """Of the present loop, or during a swap of the last; None in the other modes."""

    on_air: bool | None = None
    loop_ms: float | None = None
    loop_frames: int | None = None
    loop_doppler_cycles: float | None = None
    frame_ms: float | None = None
    frame_error_ppm: float | None = None
