"""The channel as a Python object."""

import copy
import math
import operator
from os import PathLike
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from emulator.base.arrays import Samples
from emulator.base.errors import InvalidValueError
from emulator.base.limits import DEFAULT_SAMPLE_RATE_HZ, MOTION, SAMPLE_RATES
from emulator.base.topology import SINGLE, Topology, empty
from emulator.channel.core import Core
from emulator.channel.settings import ChannelSettings
from emulator.fading.delays import DELAY_SAMPLES
from emulator.models.builtin import is_stock
from emulator.models.library import Library
from emulator.models.model import Model, ModelName

_COMPLEX = np.dtype(np.complex64)


class Channel:
    """y(t) = Σ gᵢ(t) · x(t − τᵢ) + n(t), on a stream that may be cut into blocks of any length.

        channel = Channel(model="E", sample_rate_hz=20e6, doppler_hz=52.0, snr_db=20.0, signal_dbfs=-15.0, seed=1)
        y = channel.process(x)

    `model` is a built-in name, the path of a model file, or a `Model`. `engine` is `auto`, `numpy` or `numba`.
    The other keywords are the channel settings of docs/settings.md. One thread may use a channel at a time.
    """

    delay_samples = DELAY_SAMPLES
    """The fixed delay of the output. It is the same for all models."""

    def __init__(
        self,
        model: str | PathLike[str] | Model = "A",
        sample_rate_hz: float = DEFAULT_SAMPLE_RATE_HZ,
        *,
        engine: str = "auto",
        topology: str = "1x1",
        **settings: Any,
    ) -> None:
        try:
            SAMPLE_RATES.check(sample_rate_hz)
        except ValueError as error:
            raise InvalidValueError(f"sample_rate_hz: {error}") from None
        given = _changed(ChannelSettings(), settings | {"model": model}, loaded := Library().load(model))
        self._core = Core(given, loaded, float(sample_rate_hz), engine, topology=Topology.of(topology))
        self._is_single = self._core.topology == SINGLE

    def __copy__(self) -> "Channel":
        """A copy continues from the same state, independently of the original."""
        return copy.deepcopy(self)

    @property
    def settings(self) -> dict[str, Any]:
        """The present settings, with both `doppler_hz` and `speed_mps`."""
        state = self._core.state
        model = state.model.name if is_stock(state.model) else ModelName.of(state.model)
        settings = state.settings.reported() | {"model": model}
        return settings if self._is_single else settings | {"topology": self.topology}

    @property
    def topology(self) -> str:
        return str(self._core.topology)

    @property
    def model(self) -> Model:
        """The model, with its delays scaled to `delay_spread_ns`."""
        return self._core.state.model.spread_to(self._core.state.settings.delay_spread_ns)

    @property
    def engine(self) -> str:
        """`numpy` or `numba`."""
        return self._core.engine.name

    @property
    def sample(self) -> int:
        """Samples processed or skipped so far: the channel's time."""
        return self._core.sample

    @property
    def reference_dbfs(self) -> float | None:
        """The input level that `snr_db` refers to. Until it is given or measured, it is None and no noise is added."""
        return self._core.state.reference_dbfs

    def process(self, x: ArrayLike) -> Samples:
        """Return as many output samples as `x` has, as complex64 with full scale at 1.0.

        At 1x1, input and output are vectors. Otherwise their shape is (channels, samples). A single input may also be a
        vector.
        """
        samples, core = np.asarray(x), self._core
        if not (self._is_single and samples.ndim == 1 and samples.dtype is _COMPLEX):
            samples = _as_inputs(samples, core.topology.inputs, self._is_single).astype(_COMPLEX, copy=False)
        samples = np.ascontiguousarray(samples)
        if not math.isfinite(core.engine.energy(samples if samples.ndim == 1 else samples.ravel())):
            raise InvalidValueError("x holds NaN, infinite or extremely large samples")
        if self._is_single:
            core.process(samples, out := np.empty(len(samples), _COMPLEX))
            return out
        core.process(samples, out := empty(core.topology.outputs, samples.shape[-1]))
        return np.atleast_2d(out)

    def update(self, **changes: Any) -> None:
        """Change settings from the next sample on. If one change is invalid, none is applied."""
        self._core.topology.check_same(changes.pop("topology", self.topology))
        model = Library().load(changes["model"]) if "model" in changes else self._core.state.model
        prepared = self._core.prepare(_changed(self._core.state.settings, changes, model), model)
        self._core.commit(prepared, remeasure="signal_dbfs" in changes)

    def skip(self, count: int) -> None:
        """Advance the fading and the noise by `count` samples, without input."""
        if operator.index(count) < 0:
            raise InvalidValueError(f"count: must be 0 or more, not {count}")
        self._core.skip(int(count))


def _as_inputs(x: np.ndarray, inputs: int, is_single: bool) -> np.ndarray:
    if inputs == 1 and x.shape[:-1] == (1,) and not is_single:
        x = x[0]
    if not (x.ndim == 1 if inputs == 1 else x.shape[:-1] == (inputs,)) or x.dtype.kind not in "iufc":
        wanted = "a 1-D array of numbers" if inputs == 1 else f"numbers of shape ({inputs}, samples)"
        raise InvalidValueError(f"x must be {wanted}, not {x.dtype} of shape {x.shape}")
    return x


def _changed(settings: ChannelSettings, changes: dict[str, Any], model: Model) -> ChannelSettings:
    """In Python, None for Doppler or speed means that it is not given."""
    given = {name: value for name, value in changes.items() if value is not None or name not in MOTION}
    spelled = model.with_own_motion(Library().spell_out(given)) if "model" in given else given
    return settings.changed({name: value for name, value in spelled.items() if name != "model"})
