"""An AD936x's attributes, through pyadi-iio: put into a known state, read back after writing, and compared later."""

import errno
import math
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from dataclasses import asdict
from typing import Any

from emulator.base.errors import InvalidValueError
from hw.ad936x import facts
from hw.ad936x.facts import PHY, RX_DEVICE, TX_DEVICE
from hw.ad936x.limits import Limits
from hw.settings import RadioSettings

_SYNTHESISER_STEP_HZ = 10
_GAIN_STEP_DB = 0.01
_REFUSALS = (errno.EINVAL, errno.ERANGE, errno.EOPNOTSUPP)
_NO_DEBUG_ACCESS = (*_REFUSALS, errno.ENOENT, errno.EACCES, errno.EPERM, errno.ENOSYS, errno.ENODEV)
_SELF_TESTS_OFF = {"loopback": "0", "bist_prbs": "0", "bist_tone": "0 0 0 0"}
_RX, _TX = False, True
"""IIO tells the two directions apart by whether a channel is an output."""
_RX_LO, _TX_LO = "altvoltage0", "altvoltage1"


@contextmanager
def _ignoring(numbers: Collection[int]) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        if error.errno not in numbers:
            raise


@contextmanager
def _refused(message: str) -> Iterator[None]:
    """If the driver refuses a write, raises an error with that message."""
    with _ignoring(_REFUSALS):
        yield
        return
    raise InvalidValueError(message)


def _check_read_back(name: str, value: float, actual: float, tolerance: float) -> None:
    if abs(actual - value) > tolerance:
        raise InvalidValueError(f"{name}: the board was set to {value:.12g} but reads back {actual:.12g}")


def _gain_db(channel: Any) -> float:
    return float(channel.attrs["hardwaregain"].value.split()[0])


class Chip:
    """`receives` and `transmits` are the numbers of channels in use. pyadi-iio's driver knows only the first."""

    def __init__(self, sdr: Any, receives: int, transmits: int) -> None:
        self.sdr, self.context = sdr, sdr.ctx
        self._receives, self._transmits = receives, transmits
        self._phy = sdr.ctx.find_device(PHY)
        self._calibrated_hz: dict[str, float] = {}
        """The carrier at which each calibration last ran, since `set_up`."""

    def check_channels(self) -> None:
        for name, output, wanted in ((RX_DEVICE, False, self._receives), (TX_DEVICE, True, self._transmits)):
            streams = self.context.find_device(name).find_channel("voltage2", output)
            if wanted > 1 and not (streams and len(self._channels(output, 2)) == 2):
                raise InvalidValueError(
                    f"topology: needs two {'transmitters' if output else 'receivers'}, and this board has one. "
                    "It takes an AD9361 in its 2r2t mode, as on an FMCOMMS2 or 3"
                )

    def silence(self) -> None:
        """The first thing to write: nothing leaves the board afterwards, whatever state it was found in."""
        for channel in self.context.find_device(TX_DEVICE).channels:
            if channel.id.startswith("altvoltage"):  # the DDS tones; pyadi-iio knows only its own channels'
                # Closing a TX buffer selects them again, whatever `raw` says.
                for name in {"scale", "raw"} & set(channel.attrs):
                    channel.attrs[name].value = "0"
        if self._state == "sleep":  # while it sleeps, the driver refuses every other write
            self._phy.attrs["ensm_mode"].value = "alert"
        self.mute(channels=2)

    def set_up(self, sample_rate_hz: float) -> None:
        """Undo what other programs leave, and set the clock and the filters. `tune` comes next."""
        sdr, phy, rate_hz, limits = self.sdr, self._phy, round(sample_rate_hz), Limits.read(self.sdr)
        for name in _SELF_TESTS_OFF.keys() & phy.debug_attrs.keys():
            with _ignoring(_NO_DEBUG_ACCESS):
                phy.debug_attrs[name].value = _SELF_TESTS_OFF[name]
        # By default the driver would send its calibration tone at each of the steps below.
        self._calibration("manual_tx_quad", "manual")
        self._calibrated_hz = {}
        if self._state != "fdd":
            with _refused("the board is set up for TDD, and cannot receive while it transmits"):
                phy.attrs["ensm_mode"].value = "fdd"
        # Fully attenuated, but with both LOs running, which a change of rate or carrier needs.
        self._power(_RX_LO, True)
        self._power(_TX_LO, True)
        self._set("sample_rate", rate_hz, "sample_rate_hz")
        for name, output in ((RX_DEVICE, False), (TX_DEVICE, True)):
            attributes = self.context.find_device(name).find_channel("voltage0", output).attrs
            if "sampling_frequency_available" in attributes:  # a Pluto's FPGA may have been left dividing by 8
                attributes["sampling_frequency"].value = str(sdr.sample_rate)
        # Not read back: an AD9363A clamps these to 20 MHz, whatever it says is available. `describe` reports it.
        sdr.rx_rf_bandwidth = int(min(max(rate_hz, limits.rx_bandwidth_hz[0]), limits.rx_bandwidth_hz[1]))
        sdr.tx_rf_bandwidth = int(min(max(rate_hz, limits.tx_bandwidth_hz[0]), limits.tx_bandwidth_hz[1]))

    def tune(self, settings: RadioSettings, names: Collection[str], transmitting: bool) -> None:
        """Write the named settings only: retuning to the same carrier would still interrupt the signal."""
        if transmitting and "tx_gain_db" in names and settings.tx_gain_db < _gain_db(self._channels(_TX, 1)[0]):
            self._set_gain(_TX, settings.tx_gain_db)  # before anything else changes
        if self._receives:
            if "rx_carrier_hz" in names:
                self._set("rx_lo", int(settings.rx_carrier_hz), "rx_carrier_hz")
                self._calibrate("rf_dc_offs", settings.rx_carrier_hz)
            if "rx_carrier_hz" in names or "rx_gain_db" in names:
                for channel in self._channels(_RX, self._receives):
                    channel.attrs["gain_control_mode"].value = "manual"  # AGC would rescale every packet
                self._set_gain(_RX, settings.rx_gain_db)
            attributes = self._phy.find_channel("voltage0", False).attrs
            for name, attribute in (
                ("dc_tracking", "bb_dc_offset_tracking_en"),
                ("dc_tracking", "rf_dc_offset_tracking_en"),
                ("quadrature_tracking", "quadrature_tracking_en"),
            ):
                if name in names:
                    attributes[attribute].value = str(int(getattr(settings, name)))
        if self._transmits and "tx_carrier_hz" in names:
            if transmitting and self._needs("tx_quad", settings.tx_carrier_hz):
                self._set_gain(_TX, facts.MUTED_GAIN_DB)
            self._power(_TX_LO, True)
            self._set("tx_lo", int(settings.tx_carrier_hz), "tx_carrier_hz")
        if not transmitting:
            self.mute()
        elif "tx_gain_db" in names or self._needs("tx_quad", settings.tx_carrier_hz):
            self._calibrate("tx_quad", settings.tx_carrier_hz)
            self._set_gain(_TX, settings.tx_gain_db)

    def mute(self, channels: int = 1) -> None:
        """Mutes the channels in use, and at least `channels`. Attenuation alone would leave a carrier on the output."""
        self._power(_TX_LO, False)
        for channel in self._channels(_TX, max(channels, self._transmits)):
            channel.attrs["hardwaregain"].value = str(facts.MUTED_GAIN_DB)

    def unmute(self, settings: RadioSettings) -> None:
        """The quadrature calibration transmits a tone, so it waits until now."""
        self._power(_TX_LO, True)
        self._calibrate("tx_quad", settings.tx_carrier_hz)
        self._set_gain(_TX, settings.tx_gain_db)

    def hand_back(self) -> None:
        """Other programs expect the driver to calibrate by itself."""
        self._calibration("auto")

    def differences(self, settings: RadioSettings, sample_rate_hz: float, transmitting: bool) -> dict[str, str]:
        """The settings that another program has changed, each with its present value."""
        sdr, found = self.sdr, {}

        def compare(name: str, actual: float, ours: float, tolerance: float) -> None:
            if abs(actual - ours) > tolerance:
                found[name] = f"{actual:.12g}, not {ours:.12g}"

        compare("sample_rate_hz", sdr.sample_rate, round(sample_rate_hz), _SYNTHESISER_STEP_HZ)
        if self._receives:
            compare("rx_carrier_hz", sdr.rx_lo, settings.rx_carrier_hz, _SYNTHESISER_STEP_HZ)
            receivers = self._channels(_RX, self._receives)
            for channel in receivers:
                compare("rx_gain_db", _gain_db(channel), settings.rx_gain_db, _GAIN_STEP_DB)
            if any(channel.attrs["gain_control_mode"].value != "manual" for channel in receivers):
                found["rx_gain_db"] = "under automatic control"
            if not self._is_powered(_RX_LO):
                found["rx_lo"] = "powered down"
        if self._transmits:
            compare("tx_carrier_hz", sdr.tx_lo, settings.tx_carrier_hz, _SYNTHESISER_STEP_HZ)
        if transmitting:
            for channel in self._channels(_TX, self._transmits):
                compare("tx_gain_db", _gain_db(channel), settings.tx_gain_db, _GAIN_STEP_DB)
        if self._is_powered(_TX_LO) != transmitting:
            found["mute"] = "on" if transmitting else "off"
        if (state := self._state) != "fdd":
            found["ensm_mode"] = f"{state}, not fdd"
        return found

    def take_underflow(self) -> bool:
        """Reads and clears TX's underflow flag. A register that reads as nonsense, or does not clear, gives False."""
        device = self.context.find_device(TX_DEVICE)
        with _ignoring(_NO_DEBUG_ACCESS):  # but not a time-out, after which replies would go to the wrong requests
            if (value := device.reg_read(facts.STATUS_REGISTER)) <= 0b1111 and value & facts.TX_UNDERFLOW:
                device.reg_write(facts.STATUS_REGISTER, facts.TX_UNDERFLOW)
                return not device.reg_read(facts.STATUS_REGISTER) & facts.TX_UNDERFLOW
        return False

    def describe(self) -> dict[str, object]:
        attributes = self.context.attrs
        limits = asdict(Limits.read(self.sdr))
        del limits["tuned_hz"]
        return {
            "model": attributes.get("hw_model", "AD936x"),
            "serial": attributes.get("usb,serial") or attributes.get("hw_serial"),
            "firmware": attributes.get("fw_version"),
            "sample_rate_hz": self.sdr.sample_rate,
            "bandwidth_hz": min(self.sdr.rx_rf_bandwidth, self.sdr.tx_rf_bandwidth),
            "limits": limits,
        }

    @property
    def _state(self) -> str:
        return str(self._phy.attrs["ensm_mode"].value) if "ensm_mode" in self._phy.attrs else "fdd"

    def _needs(self, calibration: str, carrier_hz: float) -> bool:
        return abs(carrier_hz - self._calibrated_hz.get(calibration, math.inf)) > facts.CALIBRATION_HOLDS_HZ

    def _calibrate(self, calibration: str, carrier_hz: float) -> None:
        if self._needs(calibration, carrier_hz):
            self._calibration(calibration)
            self._calibrated_hz[calibration] = carrier_hz

    def _calibration(self, *choices: str) -> None:
        """Write the first choice that the driver accepts. Old drivers lack some of them."""
        for choice in choices if "calib_mode" in self._phy.attrs else ():
            with _ignoring(_REFUSALS):
                self._phy.attrs["calib_mode"].value = choice
                return

    def _set(self, attribute: str, hertz: int, name: str) -> None:
        with _refused(f"{name}: the board refused {hertz:.12g}"):
            setattr(self.sdr, attribute, hertz)
        _check_read_back(name, hertz, getattr(self.sdr, attribute), _SYNTHESISER_STEP_HZ)

    def _set_gain(self, output: bool, gain_db: float) -> None:
        name, count = ("tx_gain_db", self._transmits) if output else ("rx_gain_db", self._receives)
        for channel in self._channels(output, count):
            with _refused(f"{name}: the board refused {gain_db:.12g}"):
                channel.attrs["hardwaregain"].value = str(gain_db)
            _check_read_back(name, gain_db, _gain_db(channel), _GAIN_STEP_DB)

    def _channels(self, output: bool, most: int) -> list[Any]:
        return [channel for n in range(most) if (channel := self._phy.find_channel(f"voltage{n}", output))]

    def _power(self, oscillator: str, on: bool) -> None:
        self._phy.find_channel(oscillator, True).attrs["powerdown"].value = str(int(not on))

    def _is_powered(self, oscillator: str) -> bool:
        return bool(self._phy.find_channel(oscillator, True).attrs["powerdown"].value == "0")
