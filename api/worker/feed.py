"""The loop's tap: copies into the ring whatever is wanted, and nothing else."""

import pickle
import time

from api.ipc.records import Cir, Piece
from api.ipc.ring import Ring, Want
from emulator.base.arrays import Samples, energy, to_db
from emulator.channel.state import State
from emulator.control.stage import Stage

CIR_PER_S = 100
_GLIMPSE_EVERY_S = 0.05


class Feed:
    def __init__(self, ring: Ring) -> None:
        self._ring, self._wants = ring, ring.wants
        self._pieces = self._cirs = 0
        self._glimpse_due_s = 0.0
        self._pickled: tuple[State | None, bytes] = (None, b"")
        self._energy, self._samples = 0.0, 0

    def __call__(self, stage: Stage, x: Samples, y: Samples) -> None:
        wants = self._wants
        if not any(wants):
            return
        both = recording = bool(wants[Want.RECORDING])
        if wants[Want.DASHBOARD] and (now_s := time.monotonic()) >= self._glimpse_due_s:
            both, self._glimpse_due_s = True, now_s + _GLIMPSE_EVERY_S
        has_input, has_output = both or bool(wants[Want.RX]), both or bool(wants[Want.TX])
        if has_input or has_output:
            core = stage.core
            self._pieces += 1
            state = self._pickle(core.state) if recording else None
            piece = Piece(
                self._pieces, core.sample, len(x), stage.revision.number, has_input, has_output, state, core.blending
            )
            self._ring.write(piece, *[x] * has_input, *[y] * has_output, *[core.history] * recording)
        if wants[Want.CIR] or wants[Want.DASHBOARD]:
            self._impulse_responses(stage, y)

    def _impulse_responses(self, stage: Stage, y: Samples) -> None:
        core = stage.core
        self._energy += energy(y)
        self._samples += len(y)
        every = round(core.sample_rate_hz / CIR_PER_S)
        if samples := range(core.sample + -core.sample % every, core.sample + len(y), every):
            model, output_dbfs = core.state.model, to_db(self._energy / self._samples)
            delays_ns = core.state.delays_ns
            self._energy, self._samples = 0.0, 0
            for sample in samples:
                self._cirs += 1
                cir = Cir(self._cirs, sample, stage.revision.number, model.name, delays_ns, output_dbfs)
                self._ring.write(cir, core.tap_gains(sample))

    def _pickle(self, state: State) -> bytes:
        if state is not self._pickled[0]:
            self._pickled = (state, pickle.dumps(state))
        return self._pickled[1]
