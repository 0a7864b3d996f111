"""Owns an AD936x board: takes it only when nobody is streaming, keeps it muted unless we are, and hands it back."""

import threading
from collections.abc import Collection, Iterator
from contextlib import contextmanager, suppress
from typing import Any

from emulator.base.errors import ConflictError, InvalidValueError
from emulator.base.topology import SINGLE, Topology
from emulator.loop.protocols import DisconnectedError
from hw import pcm
from hw.ad936x import buffers, connection, usb
from hw.ad936x.chip import Chip
from hw.ad936x.facts import TX_DEVICE, rate_gain_db
from hw.ad936x.limits import Limits
from hw.settings import RadioSettings


class Board:
    """`serial` is that of the board that was at `uri` before. A `silent` board is never unmuted, and is sent zeros."""

    def __init__(
        self,
        uri: str,
        settings: RadioSettings,
        sample_rate_hz: float,
        receives: bool = True,
        transmits: bool = True,
        *,
        serial: str | None = None,
        silent: bool = False,
        transmitting: bool = False,
        topology: Topology = SINGLE,
        engine: str = "numpy",
    ) -> None:
        self.converter = pcm.converter(engine)
        self.uri, self.settings, self.sample_rate_hz = uri, _in_steps(settings), sample_rate_hz
        self.receives, self.transmits, self.silent = receives, transmits, silent
        self.inputs, self.outputs = topology.inputs if receives else 1, topology.outputs if transmits else 1
        """The channels that are used. Each direction's share their settings."""
        self.facts: dict[str, Any] = {"serial": serial}
        """What the board last said of itself."""
        self.transmitting = transmitting
        """Until it is known to be muted: a lost link or a crashed loop leaves it on."""
        self.link_share = 0.0
        """Of real time that the samples take to cross the link, once that has been measured."""
        self._chip: Chip | None = None
        self._owned = False
        """Nothing is written to a board that is not ours, except to mute what we left on."""
        self._lock = threading.RLock()

    @property
    def widest(self) -> int:
        return max(self.inputs, self.outputs)

    @property
    def rate_gain_db(self) -> float:
        return rate_gain_db(self.sample_rate_hz)

    def connect(self) -> None:
        with self._lock, connection.talking_to(self.uri):
            if self._owned:
                return
            chip = self._open()
            try:
                self._check(chip, self.settings)
                with buffers.claimed(chip.context):
                    self._chip, self._owned = chip, True
                    chip.silence()
                    self.transmitting = False
                chip.set_up(self.sample_rate_hz)
                self._tune(chip, self.settings, RadioSettings.model_fields)
            except BaseException:
                if self._owned:
                    self.disconnect()
                elif self.transmitting:
                    with suppress(OSError):
                        self._mute_as_guest(chip)
                raise

    def release(self) -> None:
        """It also hangs up, since a `usb:` board stays busy for as long as its context lives."""
        with self._lock:
            if self._owned:
                with self.talking() as chip:
                    self._owned, self._chip = False, None
                    chip.mute()
                    self.transmitting = False
                    chip.hand_back()
                    buffers.restore_counts(chip.context)

    def mute(self) -> None:
        with self._lock:
            if self._owned and self.transmitting:
                with self.talking() as chip:
                    chip.mute()
                    self.transmitting = False

    def ensure_muted(self) -> None:
        with self._lock, connection.talking_to(self.uri):
            if self.transmitting and not self._owned:
                self._mute_as_guest(self._open())

    def disconnect(self) -> None:
        with self._lock:
            with suppress(DisconnectedError):
                self.release()
            self._chip = None

    @contextmanager
    def talking(self) -> Iterator[Chip]:
        """The chip, to one thread at a time."""
        with self._lock, connection.talking_to(self.uri):
            if not self._chip:
                raise DisconnectedError(f"the radio at {self.uri} is not connected")
            yield self._chip

    def start_transmitting(self) -> None:
        if self.transmits and not self.silent:
            with self.talking() as chip:
                self.transmitting = True
                chip.unmute(self.settings)

    def differences(self) -> dict[str, str]:
        with self.talking() as chip:
            return chip.differences(self.settings, self.sample_rate_hz, self.transmitting)

    def check(self, settings: RadioSettings) -> None:
        """Against the board's limits. It writes nothing."""
        with self._lock, _as_conflict(), connection.talking_to(self.uri):
            self._check(self._chip or self._open(), _in_steps(settings))

    def apply(self, settings: RadioSettings, named: Collection[str] = ()) -> None:
        """All of the settings, or on an error none. Those `named` are put back if something else has changed them."""
        settings = _in_steps(settings)
        with self._lock, _as_conflict():
            self.check(settings)
            with self.borrowed(), self.talking() as chip:
                names = {name for name, value in settings if value != getattr(self.settings, name)}
                names |= self.differences().keys() & set(named) if set(named) - names else set()
                try:
                    self._tune(chip, settings, names)
                except InvalidValueError:
                    self._tune(chip, self.settings, names)
                    raise
            self.settings = settings

    def try_rx_gain(self, gain_db: float) -> None:
        """On the chip alone: the settings keep their gain, and so does a board that is connected again."""
        with self.talking() as chip:
            chip.tune(self.settings.model_copy(update={"rx_gain_db": gain_db}), ["rx_gain_db"], self.transmitting)

    def open_buffer(self, device_name: str, samples: int, kernel_buffers: int | None) -> Any:
        """Cyclic if there is no count."""
        with self.talking() as chip:
            # The server's time-out is half of ours, and must outlast a buffer's time on the air or on the link.
            timeout_ms = round(4e3 * max(1, self.link_share) * samples / self.sample_rate_hz)
            if timeout_ms > connection.TIMEOUT_MS:
                chip.context.set_timeout(timeout_ms)
            return buffers.open_buffer(
                chip.context,
                device_name,
                samples,
                kernel_buffers,
                self.outputs if device_name == TX_DEVICE else self.inputs,
            )

    @contextmanager
    def borrowed(self) -> Iterator[None]:
        """While the stream is stopped, other programs may use the board."""
        was_ours = self._owned
        self.connect()
        try:
            yield
        finally:
            if not was_ours:
                self.release()

    def _open(self) -> Chip:
        sdr = connection.open_board(usb.locate(self.uri, self.facts["serial"]))
        return Chip(sdr, self.inputs * self.receives, self.outputs * self.transmits)

    def _mute_as_guest(self, chip: Chip) -> None:
        """Turn off what we left on, unless somebody else now transmits through it."""
        with buffers.claimed(chip.context, (TX_DEVICE,)):
            chip.silence()
        self.transmitting = False

    def _check(self, chip: Chip, settings: RadioSettings) -> None:
        chip.check_channels()
        Limits.read(chip.sdr).check(settings, self.sample_rate_hz, self.receives, self.transmits)

    def _tune(self, chip: Chip, settings: RadioSettings, names: Collection[str]) -> None:
        chip.tune(settings, names, self.transmitting)
        self.facts = chip.describe()


@contextmanager
def _as_conflict() -> Iterator[None]:
    """For a user's request, a board that has gone is a refusal and no fault."""
    try:
        yield
    except DisconnectedError as error:
        raise ConflictError(str(error)) from None


def _in_steps(settings: RadioSettings) -> RadioSettings:
    """Rounded as the chip would, so that what is reported is what is set."""
    steps = {"rx_carrier_hz": 1.0, "tx_carrier_hz": 1.0, "rx_gain_db": 1.0, "tx_gain_db": 0.25}
    return settings.model_copy(
        update={name: round(getattr(settings, name) / step) * step for name, step in steps.items()}
    )
