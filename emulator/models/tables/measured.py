"""Reduces a channel sounder's power delay profile to the bins above its noise floor."""

import numpy as np

from emulator.models.model import MAX_TAPS

_PARTS = 10
_LEAST_MARGIN_DB = 6.0
_LEAST_RANGE_DB = 15.0
_SAME_FLOOR_DB = 2.0
_PADDING_DB = 80.0
_MOST_SIGNAL_LOST = 0.01


def bins_above_floor(powers_db: list[float]) -> tuple[list[int], str]:
    """Return the indices of the bins to keep, and a note. The floor is the median of the quietest parts."""
    levels_db = np.clip(powers_db, -999, 999)
    # Padding with a constant, such as -200 dB, is not the noise floor if it leaves too many bins.
    is_padding = (levels_db == levels_db.min()) & (levels_db < levels_db.max() - _PADDING_DB)
    parts = np.array_split(levels_db[~is_padding] if (~is_padding).sum() > MAX_TAPS else levels_db, _PARTS)
    quietest_db = min(map(np.median, parts))
    noise = np.concatenate([part for part in parts if np.median(part) < quietest_db + _SAME_FLOOR_DB])
    floor_db, upper_db = np.percentile(noise, [50, 90])
    # Noise that was not averaged has higher peaks, and needs a margin of about 13 dB.
    above = np.flatnonzero(levels_db > floor_db + max(_LEAST_MARGIN_DB, 2.5 * (upper_db - floor_db)))
    powers = 10 ** (levels_db / 10)
    kept = np.sort(above[np.argsort(-powers[above], kind="stable")[:MAX_TAPS]])
    problem = f"must hold 1 to {MAX_TAPS} taps, not {len(powers)}"
    if not len(kept) or levels_db.max() < floor_db + _LEAST_RANGE_DB:
        raise ValueError(f"{problem}; no noise floor was found, so remove or merge rows")
    if powers[kept].sum() < (1 - _MOST_SIGNAL_LOST) * powers[above].sum():
        raise ValueError(f"{problem}; {len(above)} bins are above the noise floor, so merge neighbouring bins")
    lost = np.delete(powers, kept).sum() / powers.sum()
    return kept.tolist(), (
        f"{len(powers) - len(kept)} of {len(powers)} bins are left out, "
        f"{'at' if len(kept) == len(above) else 'the nearest to'} the noise floor of {floor_db:.1f} dB; "
        f"they hold {100 * lost:.3g} % of the power"
    )
