"""A recording gets the lowest format version that can hold it, so that earlier releases can replay it if possible."""

from dataclasses import asdict
from typing import Any

from emulator.channel.settings import ChannelSettings
from emulator.fading.clock import Clock

RECORDING_VERSION = 3
"""The newest format version."""
_IN_VERSION_2 = {
    "state": "settings model clock reference_dbfs",
    "settings": "model doppler_hz speed_mps carrier_hz snr_db snr_bandwidth_hz signal_dbfs gain_db seed frozen "
    "los_angle_deg delay_spread_ns delay_scale",
    "clock": "origin anchor cycles seconds cycles_per_sample seconds_per_sample",
    "model": "name description source normalize normalized_delays taps",
    "tap": "delay_ns power_db k_factor fading phase_deg doppler_shift_hz",
    "fading": "classical flat static",
}
_KNOWN = {part: set(names.split()) for part, names in _IN_VERSION_2.items()}


def without_unused(state: dict[str, Any]) -> dict[str, Any]:
    """Remove from a JSON state the fields that are newer than version 2 and have their default values."""
    for part, defaults in (("settings", ChannelSettings().stored()), ("clock", asdict(Clock()))):
        kept = _KNOWN[part]
        used = {name: value for name, value in state[part].items() if name in kept or value != defaults[name]}
        state = state | {part: used}
    return state


def version_for(annotation: dict[str, Any]) -> int:
    state = annotation.get("fadeline:state") or annotation.get("fadeline:delta", {})
    model = state["model"] if isinstance(state.get("model"), dict) else {}
    taps = model.get("taps", ())
    used = {
        "state": state,
        "settings": state.get("settings", ()),
        "clock": state.get("clock", ()),
        "model": model,
        "tap": [name for tap in taps for name in tap],
        "fading": [tap["fading"] for tap in taps if "fading" in tap],
    }
    return 2 if all(_KNOWN[part].issuperset(names) for part, names in used.items()) else RECORDING_VERSION
