"""Owns an AD936x board. It is taken only if no other program is streaming, and is muted unless we are."""

import threading
from collections.abc import Collection, Iterator
from contextlib import contextmanager, suppress
from typing import Any

from emulator.base.errors import ConflictError, InvalidValueError
from emulator.loop.protocols import DisconnectedError
from hw import pcm
from hw.ad936x import buffers, connection
from hw.ad936x.chip import Chip
from hw.ad936x.facts import TX_DEVICE, TX_GAINS
from hw.ad936x.limits import Limits
from hw.protocols import RadioSpec
from hw.settings import RadioSettings


class Board:
    """`Radio` describes most of the methods."""

    def __init__(self, spec: RadioSpec) -> None:
        self.spec = spec
        self.converter = pcm.converter(spec.engine)
        self.uri, self.settings, self.sample_rate_hz = spec.uri, _in_steps(spec.settings), spec.sample_rate_hz
        self.receives, self.transmits, self.silent = spec.receives, spec.transmits, spec.silent
        self.inputs = spec.topology.inputs if spec.receives else 1
        self.outputs = spec.topology.outputs if spec.transmits else 1
        """The numbers of channels in use. Channels of one direction share their settings."""
        self.facts: dict[str, Any] = {"serial": spec.serial}
        self.transmitting = spec.transmitting
        self.link_share = 0.0
        """The share of real time that the samples take to cross the link, once that has been measured."""
        self._chip: Chip | None = None
        self._owned = False
        """Nothing is written to a board that is not ours, except to mute what we left on."""
        self._lock = threading.RLock()

    @property
    def widest(self) -> int:
        return max(self.inputs, self.outputs)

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
        """It also closes the connection, because a `usb:` board stays busy for as long as its context lives."""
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
        """Gives the chip to one thread at a time."""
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
        with self._lock, as_conflict(), connection.talking_to(self.uri):
            self._check(self._chip or self._open(), _in_steps(settings))

    def apply(self, settings: RadioSettings) -> None:
        self.check(settings)
        self.configure(settings)

    def configure(self, settings: RadioSettings, named: Collection[str] = ()) -> None:
        settings = _in_steps(settings)
        with self._lock, as_conflict(), self.connected(), self.talking() as chip:
            names = {name for name, value in settings if value != getattr(self.settings, name)}
            if set(named) - names:
                names |= self.differences().keys() & set(named)
            try:
                self._tune(chip, settings, names)
            except InvalidValueError:
                self._tune(chip, self.settings, names)
                raise
            self.settings = settings

    def try_rx_gain(self, gain_db: float) -> None:
        """Changes only the chip. The settings keep the old gain, so a reconnection restores it."""
        with self.talking() as chip:
            chip.tune(self.settings.model_copy(update={"rx_gain_db": gain_db}), ["rx_gain_db"], self.transmitting)

    def open_buffer(self, device_name: str, samples: int, kernel_buffers: int | None) -> Any:
        """The buffer is cyclic if `kernel_buffers` is None."""
        with self.talking() as chip:
            # The server's time-out is half of ours, and must outlast a buffer's time on the air or on the link.
            timeout_ms = round(4e3 * max(1, self.link_share) * samples / self.sample_rate_hz)
            if timeout_ms > connection.TIMEOUT_MS:
                chip.context.set_timeout(timeout_ms)
            channels = self.outputs if device_name == TX_DEVICE else self.inputs
            return buffers.open_buffer(chip.context, device_name, samples, kernel_buffers, channels)

    @contextmanager
    def connected(self) -> Iterator[None]:
        """A board that was not connected before is released afterwards, so that other programs can use it."""
        was_ours = self._owned
        self.connect()
        try:
            yield
        finally:
            if not was_ours:
                self.disconnect()

    def _open(self) -> Chip:
        sdr = connection.open_board(connection.locate(self.uri, self.facts["serial"]))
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
def as_conflict() -> Iterator[None]:
    """If the board has gone during a user's request, refuse the request. The stream has not failed."""
    try:
        yield
    except DisconnectedError as error:
        raise ConflictError(str(error)) from None


def _in_steps(settings: RadioSettings) -> RadioSettings:
    """Rounded as the chip would, so that what is reported is what is set."""
    steps = {"rx_carrier_hz": 1.0, "tx_carrier_hz": 1.0, "rx_gain_db": 1.0, "tx_gain_db": TX_GAINS.step_db}
    return settings.model_copy(
        update={name: round(getattr(settings, name) / step) * step for name, step in steps.items()}
    )
