"""Configures an AD936x through pyadi-iio: checked first, read back after, and muted unless it is streaming."""

import errno
import threading
import time
from contextlib import suppress
from dataclasses import asdict
from typing import Any

from emulator.errors import ConflictError, FadelineError, InvalidValueError
from emulator.loop.protocols import DisconnectedError
from hw.ad936x import connection
from hw.ad936x.facts import MUTED_GAIN_DB, PHY, RX_DEVICE, STATUS_REGISTER, TX_DEVICE
from hw.ad936x.limits import Limits
from hw.settings import RadioSettings

_SYNTHESISER_STEP_HZ = 10
_BUSY_FOR_S = 0.5
"""A server frees a buffer a moment after its client has gone."""
_REFUSALS = (errno.EINVAL, errno.ERANGE, errno.EOPNOTSUPP)


class Board:
    def __init__(
        self, uri: str, settings: RadioSettings, sample_rate_hz: float, receives: bool = True, transmits: bool = True
    ) -> None:
        self.uri, self.settings, self.sample_rate_hz = uri, _in_steps(settings), sample_rate_hz
        self.facts: dict[str, object] = {}
        """What the board last said of itself."""
        self.transmitting = False
        self._receives, self._transmits = receives, transmits
        self._sdr: Any = None
        self._lock = threading.RLock()

    def connect(self) -> None:
        with self._lock, connection.talking_to(self.uri):
            if self._sdr:
                return
            self._sdr = connection.open_board(self.uri)
            try:
                limits = Limits.read(self._sdr)
                limits.check(self.settings, self.sample_rate_hz, self._receives, self._transmits)
                for device in (RX_DEVICE, TX_DEVICE):
                    self.open_buffer(device, 256, 2)
            except BaseException:
                self._sdr = None  # not even muted: another program may be transmitting through it
                raise
            try:
                self._set_up(limits)
            except BaseException:
                self.disconnect()
                raise

    def disconnect(self) -> None:
        with self._lock:
            if self._sdr:
                with suppress(OSError):
                    self._mute()
            self._sdr, self.transmitting = None, False

    def set_transmitting(self, on: bool) -> None:
        on = on and self._transmits
        with self._lock, connection.talking_to(self.uri):
            if self._sdr and on != self.transmitting:
                if on:
                    self._power_tx_lo(True)
                    self._set("tx_hardwaregain_chan0", self.settings.tx_gain_db, "tx_gain_db")
                else:
                    self._mute()
                self.transmitting = on

    def apply(self, settings: RadioSettings) -> None:
        """All of the settings, or on an error none."""
        settings = _in_steps(settings)
        with self._lock:
            if not self._sdr:
                raise ConflictError("the radio is not connected, so its settings cannot be checked")
            try:
                with connection.talking_to(self.uri):
                    Limits.read(self._sdr).check(settings, self.sample_rate_hz, self._receives, self._transmits)
                    try:
                        self._tune(settings, self.settings)
                    except InvalidValueError:
                        self._tune(self.settings, None)
                        raise
            except DisconnectedError as error:
                raise ConflictError(str(error)) from None
            self.settings = settings

    def open_buffer(self, device_name: str, samples: int, kernel_buffers: int) -> Any:
        """An `iio.Buffer` of the first I/Q pair. Dropping the last reference to it closes it."""
        with self._lock, connection.talking_to(self.uri):
            device = self._sdr.ctx.find_device(device_name)
            for channel in device.channels:
                if channel.scan_element:
                    channel.enabled = channel.id in ("voltage0", "voltage1")
            give_up_s = time.monotonic() + _BUSY_FOR_S
            while True:
                try:
                    device.set_kernel_buffers_count(kernel_buffers)
                    return connection.load_libiio().Buffer(device, samples)
                except OSError as error:
                    if error.errno == errno.ENOMEM:
                        raise FadelineError(
                            f"the board has no memory for {kernel_buffers} buffers of {samples} samples: "
                            "lower --latency or --window"
                        ) from None
                    if error.errno != errno.EBUSY or time.monotonic() > give_up_s:
                        raise
                time.sleep(0.005)

    def clear_flag(self, device_name: str, flag: int) -> None:
        with self._lock, suppress(OSError):
            self._sdr.ctx.find_device(device_name).reg_write(STATUS_REGISTER, flag)

    def take_flag(self, device_name: str, flag: int) -> bool:
        """Whether a loss flag was set, clearing it. A register that reads as nonsense, or will not clear, says no."""
        with self._lock:
            device = self._sdr.ctx.find_device(device_name)
            try:
                value = device.reg_read(STATUS_REGISTER)
                if value > 0b1111 or not value & flag:
                    return False
                self.clear_flag(device_name, flag)
                return not device.reg_read(STATUS_REGISTER) & flag
            except OSError:
                return False  # no debug access; a lost link shows on the stream itself

    def _set_up(self, limits: Limits) -> None:
        sdr, rate_hz = self._sdr, round(self.sample_rate_hz)
        # Fully attenuated, but with the LO running: a change of rate or carrier calibrates the transmitter.
        sdr.tx_hardwaregain_chan0 = MUTED_GAIN_DB
        if second := sdr.ctx.find_device(PHY).find_channel("voltage1", True):
            second.attrs["hardwaregain"].value = str(MUTED_GAIN_DB)
        for channel in sdr.ctx.find_device(TX_DEVICE).channels:
            if channel.id.startswith("altvoltage"):  # the DDS tones; pyadi-iio knows only its own channels'
                channel.attrs["raw"].value = "0"
        self._power_tx_lo(True)
        self._set("sample_rate", rate_hz, "sample_rate_hz", _SYNTHESISER_STEP_HZ)
        for name, output in ((RX_DEVICE, False), (TX_DEVICE, True)):
            attributes = sdr.ctx.find_device(name).find_channel("voltage0", output).attrs
            if "sampling_frequency_available" in attributes:  # a Pluto's FPGA may have been left dividing by 8
                attributes["sampling_frequency"].value = str(sdr.sample_rate)
        for name, (low, high) in (
            ("rx_rf_bandwidth", limits.rx_bandwidth_hz),
            ("tx_rf_bandwidth", limits.tx_bandwidth_hz),
        ):
            setattr(sdr, name, int(min(max(rate_hz, low), high)))
        sdr.gain_control_mode_chan0 = "manual"  # AGC would rescale every packet
        self._tune(self.settings, None)

    def _tune(self, new: RadioSettings, old: RadioSettings | None) -> None:
        """Write what differs from `old`: retuning to the same carrier would still interrupt the signal."""
        changed = {name for name, value in new if old is None or value != getattr(old, name)}
        if self._receives:
            if "rx_carrier_hz" in changed:
                self._set("rx_lo", int(new.rx_carrier_hz), "rx_carrier_hz", _SYNTHESISER_STEP_HZ)
            if changed & {"rx_carrier_hz", "rx_gain_db"}:
                self._set("rx_hardwaregain_chan0", new.rx_gain_db, "rx_gain_db")
            attributes = self._sdr.ctx.find_device(PHY).find_channel("voltage0", False).attrs
            for name, attribute in (
                ("dc_tracking", "bb_dc_offset_tracking_en"),
                ("dc_tracking", "rf_dc_offset_tracking_en"),
                ("quadrature_tracking", "quadrature_tracking_en"),
            ):
                if name in changed:
                    attributes[attribute].value = str(int(getattr(new, name)))
        if self._transmits and "tx_carrier_hz" in changed:
            self._power_tx_lo(True)
            self._set("tx_lo", int(new.tx_carrier_hz), "tx_carrier_hz", _SYNTHESISER_STEP_HZ)
        if not self.transmitting:
            self._mute()
        elif "tx_gain_db" in changed:
            self._set("tx_hardwaregain_chan0", new.tx_gain_db, "tx_gain_db")
        self.facts = describe(self._sdr)

    def _set(self, attribute: str, value: float, name: str, tolerance: float = 0.01) -> None:
        try:
            setattr(self._sdr, attribute, value)
        except OSError as error:
            if error.errno not in _REFUSALS:
                raise
            raise InvalidValueError(f"{name}: the board refused {value:.12g} ({error.strerror})") from None
        if abs((actual := getattr(self._sdr, attribute)) - value) > tolerance:
            raise InvalidValueError(f"{name}: the board was set to {value:.12g} but reads back {actual:.12g}")

    def _mute(self) -> None:
        """Attenuation alone leaves a carrier on the output."""
        self._power_tx_lo(False)
        self._sdr.tx_hardwaregain_chan0 = MUTED_GAIN_DB

    def _power_tx_lo(self, on: bool) -> None:
        self._sdr.ctx.find_device(PHY).find_channel("altvoltage1", True).attrs["powerdown"].value = str(int(not on))


def describe(sdr: Any) -> dict[str, object]:
    attributes = sdr.ctx.attrs
    limits = asdict(Limits.read(sdr))
    del limits["tuned_hz"]
    return {
        "model": attributes.get("hw_model", "AD936x"),
        "serial": attributes.get("hw_serial"),
        "firmware": attributes.get("fw_version"),
        "sample_rate_hz": sdr.sample_rate,
        "limits": limits,
    }


def _in_steps(settings: RadioSettings) -> RadioSettings:
    """Rounded as the chip would, so that what is reported is what is set."""
    steps = {"rx_carrier_hz": 1.0, "tx_carrier_hz": 1.0, "rx_gain_db": 1.0, "tx_gain_db": 0.25}
    return settings.model_copy(
        update={name: round(getattr(settings, name) / step) * step for name, step in steps.items()}
    )
