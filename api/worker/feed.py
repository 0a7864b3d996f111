"""Copies into the ring what the ZMQ taps, the recorder and the dashboard want, and nothing else."""

import pickle
import time

from api.ipc.ring import Cir, Passage, Ring, Want
from emulator.base.arrays import energy, to_db
from emulator.base.topology import rows
from emulator.channel.core import Piece
from emulator.channel.state import State

CIR_PER_S = 100
_SNAPSHOT_EVERY_S = 0.05


class Feed:
    def __init__(self, ring: Ring, sample_rate_hz: float) -> None:
        self._ring, self._wants = ring, ring.wants
        self._cir_every = round(sample_rate_hz / CIR_PER_S)
        self._passages = self._cirs = 0
        self._snapshot_due_s = 0.0
        self._pickled: tuple[State | None, bytes] = (None, b"")
        self._energy, self._samples = 0.0, 0

    def __call__(self, piece: Piece, revision: int) -> None:
        wants = self._wants
        if not any(wants):
            return
        both = recording = bool(wants[Want.RECORDING])
        if wants[Want.DASHBOARD] and (now_s := time.monotonic()) >= self._snapshot_due_s:
            both, self._snapshot_due_s = True, now_s + _SNAPSHOT_EVERY_S
        x = rows(piece.x) if both or wants[Want.RX] else []
        y = rows(piece.y) if both or wants[Want.TX] else []
        if x or y:
            self._passages += 1
            state = self._pickle(piece.state) if recording else None
            header = Passage(
                self._passages, piece.sample, piece.x.shape[-1], revision, len(x), len(y), state, piece.blending
            )
            self._ring.write(header, *x, *y, *(rows(piece.history) if recording else ()))
        if wants[Want.CIR] or wants[Want.DASHBOARD]:
            self._impulse_responses(piece, revision)

    def _impulse_responses(self, piece: Piece, revision: int) -> None:
        self._energy += energy(piece.y)
        self._samples += piece.y.size
        every, start = self._cir_every, piece.sample
        if samples := range(start + -start % every, start + piece.y.shape[-1], every):
            model, links = piece.state.model.name, piece.state.topology.links
            output_dbfs = to_db(self._energy / self._samples)
            self._energy, self._samples = 0.0, 0
            for sample in samples:
                self._cirs += 1
                cir = Cir(self._cirs, sample, revision, model, piece.delays_ns(sample), output_dbfs, links)
                self._ring.write(cir, piece.tap_gains(sample))

    def _pickle(self, state: State) -> bytes:
        if state is not self._pickled[0]:
            self._pickled = (state, pickle.dumps(state))
        return self._pickled[1]
