"""The board's IIO context: its devices, their attributes, and what the AD936x driver does with a write."""

import copy
import errno
import os
import re
from importlib.resources import files
from pathlib import Path
from xml.etree import ElementTree

from emulator.base.documents import read_text
from emulator.base.errors import InvalidValueError
from hw.ad936x import facts
from hw.ad936x.facts import PHY, RX_DEVICE, TX_DEVICE

Key = tuple[str, str, str, str]
"""Device name; INPUT, OUTPUT, DEBUG, BUFFER or nothing; channel id or nothing; attribute."""

RX_LO: Key = (PHY, "OUTPUT", "altvoltage0", "frequency")
TX_LO: Key = (PHY, "OUTPUT", "altvoltage1", "frequency")
RX_POWERDOWN: Key = (PHY, "OUTPUT", "altvoltage0", "powerdown")
TX_POWERDOWN: Key = (PHY, "OUTPUT", "altvoltage1", "powerdown")
RX_GAIN: Key = (PHY, "INPUT", "voltage0", "hardwaregain")
TX_GAIN: Key = (PHY, "OUTPUT", "voltage0", "hardwaregain")
SAMPLE_RATE: Key = (PHY, "INPUT", "voltage0", "sampling_frequency")
DC_TRACKING: Key = (PHY, "INPUT", "voltage0", "bb_dc_offset_tracking_en")
ENSM: Key = (PHY, "", "", "ensm_mode")
CALIBRATION: Key = (PHY, "", "", "calib_mode")
LOOPBACK: Key = (PHY, "DEBUG", "", "loopback")
BIST_TONE: Key = (PHY, "DEBUG", "", "bist_tone")
BIST_PRBS: Key = (PHY, "DEBUG", "", "bist_prbs")
_FIR_ENABLED: Key = (PHY, "INPUT", "out", "voltage_filter_fir_en")
_AD9363A_BANDWIDTH_HZ = 20e6

_KINDS = {"attribute": "", "debug-attribute": "DEBUG", "buffer-attribute": "BUFFER"}
_GRAMMAR = {
    "context": ("name", "description"),
    "context-attribute": ("name", "value"),
    "device": ("id", "name", "label"),
    "channel": ("id", "type", "name"),
    "scan-element": ("index", "format", "scale"),
    "attribute": ("name", "filename"),
    "debug-attribute": ("name",),
    "buffer-attribute": ("name",),
}
"""libiio validates a context against the DTD that comes with it."""
_STEPS = {PHY: {"voltage": 1}, RX_DEVICE: {"voltage": 2}, TX_DEVICE: {"voltage": 2, "altvoltage": 4}}
"""For each kind of channel, how far the second's numbers are from the first's."""


def refusal(code: int) -> OSError:
    """Goes to the client as a negative reply."""
    return OSError(code, os.strerror(code))


def second(key: Key) -> Key:
    """The same attribute of the second channel."""
    return (*key[:2], "voltage1", key[3])


def _available(key: Key) -> Key:
    return (*key[:3], f"{key[3]}_available")


class Attributes:
    def __init__(self, context: Path | None = None, stock: bool = False, channels: int = 1) -> None:
        text = read_text(context) if context else (files("hw.virtual_pluto") / "context.xml").read_text("utf-8")
        try:
            root = ElementTree.fromstring(text.strip())
        except ElementTree.ParseError as error:
            raise InvalidValueError(f"{context}: not an IIO context in XML: {error}") from None
        if root.tag != "context":
            raise InvalidValueError(f"{context}: not an IIO context: it starts with <{root.tag}>, not <context>")
        if channels > 1:
            _add_second_channel(root)
        self.names = {
            device.get("id", ""): device.get("name") or device.get("id", "") for device in root.iter("device")
        }
        self._power_on: dict[Key, str] = {}
        for device in root.iter("device"):
            name = self.names[device.get("id", "")]
            for child in device:
                if child.tag in _KINDS:
                    self._power_on[name, _KINDS[child.tag], "", child.get("name", "")] = child.get("value", "0")
                for attribute in child.iterfind("attribute"):
                    key = (name, child.get("type", "").upper(), child.get("id", ""), attribute.get("name", ""))
                    self._power_on[key] = attribute.get("value", "0")
        if stock:
            self._power_on |= {_available(key): "[325000000 1 3800000000]" for key in (RX_LO, TX_LO)}
        chip = root.find("context-attribute[@name='ad9361-phy,model']")
        self._is_ad9363a = stock or (chip is not None and chip.get("value") == "ad9363a")
        self.xml = _without_values(root)
        self.values: dict[Key, str] = {}
        self.tones_hz: list[float] = []
        """The TX carrier at each quadrature calibration, which transmits a tone whatever the attenuation."""
        self.dc_calibrations_hz: list[float] = []
        self.reset()

    def reset(self) -> None:
        self.values |= self._power_on
        self.writes = 0
        self._fir_gain = 1.0
        self._calibrated_hz = self.number(TX_LO) if TX_LO in self.values else 0.0

    @property
    def tx_filter_gain(self) -> float:
        return self._fir_gain if self.values.get(_FIR_ENABLED) == "1" else 1.0

    def number(self, key: Key) -> float:
        return float(self.read(key).split()[0])

    def read(self, key: Key) -> str:
        if key not in self.values:
            raise refusal(errno.ENOENT)
        if self.values[key] == "ERROR":  # how dumps of real boards mark an attribute that cannot be read
            raise refusal(errno.EINVAL)
        return self.values[key]

    def write(self, key: Key, text: str) -> None:
        if key not in self.values:
            raise refusal(errno.ENOENT)
        if key[3].endswith("_available"):
            raise refusal(errno.EACCES)
        if key[0] == PHY and key[1] != "DEBUG" and key != ENSM and self.values.get(ENSM) == "sleep":
            raise refusal(errno.EINVAL)
        if key in (RX_GAIN, second(RX_GAIN)) and self.values[(*key[:3], "gain_control_mode")] != "manual":
            raise refusal(errno.EOPNOTSUPP)
        before, self.values[key] = self.values[key], self._checked(key, text)
        self.writes += 1
        if key[0] == PHY:
            self._follow(key)
            self._calibrate(key, before)

    def _calibrate(self, key: Key, before: str) -> None:
        """As the driver does: when it is asked to, and by itself unless `calib_mode` forbids that."""
        mode = self.values.get(CALIBRATION)
        if key == CALIBRATION and mode in ("tx_quad", "rf_dc_offs"):
            self.values[CALIBRATION] = before  # these are commands, not modes
        if key == CALIBRATION and mode == "rf_dc_offs":
            self.dc_calibrations_hz.append(self.number(RX_LO))
        is_far = key == TX_LO and abs(self.number(TX_LO) - self._calibrated_hz) > facts.CALIBRATION_HOLDS_HZ
        is_new_filter = key == _FIR_ENABLED or key[3] == "rf_bandwidth"
        if mode == "tx_quad" or (is_far and mode == "auto") or (is_new_filter and mode != "manual_tx_quad"):
            self._calibrated_hz = self.number(TX_LO)
            self.tones_hz.append(self._calibrated_hz)

    def _checked(self, key: Key, text: str) -> str:
        if key == BIST_TONE:  # mode, frequency, level and mask; only the mode reads back
            if len(text.split()) != 4:
                raise refusal(errno.EINVAL)
            return text.split()[0]
        if key[0] == TX_DEVICE and key[3] == "scale":
            return f"{float(text):.6f}"
        allowed = self.values.get(_available(key))
        if allowed is None or allowed == "ERROR":
            return text
        if not allowed.startswith("["):
            if text not in allowed.split():
                raise refusal(errno.EINVAL)
            return text
        is_tx_gain = key[1] == "OUTPUT" and key[3] == "hardwaregain"
        low, step, high = facts.parse_tx_gains(allowed) if is_tx_gain else facts.parse_range(allowed)
        try:
            value = float(text.removesuffix("dB"))
        except ValueError:
            raise refusal(errno.EINVAL) from None
        if key[3] == "rf_bandwidth":  # clamped with no error; on an AD9363A, below the range that it reports
            value = max(low, min(value, _AD9363A_BANDWIDTH_HZ if self._is_ad9363a else high))
        if not low <= value <= high:
            raise refusal(errno.EINVAL)
        value = low + round((value - low) / (step or 1)) * step
        return f"{value:.6f} dB" if key[3] == "hardwaregain" else f"{value:.0f}"

    def _follow(self, key: Key) -> None:
        """What else changes on the chip."""
        if key[3] == "sampling_frequency":  # RX and TX share one clock
            rate = int(self.values[key])
            for other in self.values:
                if other[0] in (PHY, RX_DEVICE, TX_DEVICE) and other[3] == "sampling_frequency":
                    self.values[other] = str(rate)
                elif other[0] in (RX_DEVICE, TX_DEVICE) and other[3] == "sampling_frequency_available":
                    self.values[other] = f"{rate} {rate // 8}"
        elif key == _FIR_ENABLED:  # the FIR decimates by up to 4
            high = facts.parse_range(self.values[_available(SAMPLE_RATE)])[2]
            self.values[_available(SAMPLE_RATE)] = f"[{520833 if self.number(key) else 2083333} 1 {high:.0f}]"
        elif key[3] == "filter_fir_config" and (tx := re.search(r"TX \d GAIN (-?\d+) INT ([124])", self.values[key])):
            taps = map(int, re.findall(r"(?m)^(-?\d+),", self.values[key]))
            self._fir_gain = sum(taps) / 2**15 / int(tx[2]) * 2 ** (int(tx[1]) / 6)
        elif key == RX_LO:
            low, high = facts.rx_gain_range_db(self.number(key))
            for gain in self.values.keys() & {RX_GAIN, second(RX_GAIN)}:
                self.values[_available(gain)] = f"[{low} 1 {high}]"
                self.values[gain] = f"{min(max(self.number(gain), low), high):.6f} dB"


def _without_values(root: ElementTree.Element) -> bytes:
    for element in root.iter():
        element.attrib = {name: value for name, value in element.items() if name in _GRAMMAR.get(element.tag, ())}
    rules = "".join(
        f"<!ELEMENT {tag} ANY><!ATTLIST {tag} {' '.join(f'{name} CDATA #IMPLIED' for name in names)}>"
        for tag, names in _GRAMMAR.items()
    )
    return f'<?xml version="1.0" encoding="utf-8"?><!DOCTYPE context [{rules}]>'.encode() + ElementTree.tostring(root)


def _add_second_channel(root: ElementTree.Element) -> None:
    """A second receiver and transmitter, named as an AD9361's are."""
    for device in root.iter("device"):
        present = {(channel.get("id"), channel.get("type")) for channel in device.findall("channel")}
        for channel in device.findall("channel"):
            kind = (name := channel.get("id", "")).rstrip("0123456789")
            number, step = int(name.removeprefix(kind) or 0), _STEPS.get(device.get("name", ""), {}).get(kind, 0)
            if number < step and (f"{kind}{number + step}", channel.get("type")) not in present:
                twin = copy.deepcopy(channel)
                twin.set("id", f"{kind}{number + step}")
                for element in twin.findall("scan-element"):
                    element.set("index", str(number + step))
                device.insert(list(device).index(channel) + 1, twin)
