"""Finds a USB board again. `usb:BUS.DEVICE.INTERFACE` names an address, and each replug gives the board a new one."""

from contextlib import suppress
from pathlib import Path

from hw.protocols import NotFoundError

DEVICES = Path("/sys/bus/usb/devices")
"""libiio's own scan would open every USB device, and search the network too."""


def locate(uri: str, serial: str | None) -> str:
    """Where the board that was at `uri` is now."""
    if not (serial and uri.startswith("usb:") and "." in uri and DEVICES.is_dir()):  # a bare usb: finds it by itself
        return uri
    for device in DEVICES.iterdir():
        with suppress(OSError, ValueError):  # not a whole device, or unplugged just now
            if (device / "serial").read_text().strip() == serial:
                bus, address = (int((device / name).read_text()) for name in ("busnum", "devnum"))
                return ".".join([f"usb:{bus}", str(address), *uri.split(".")[2:]])
    raise NotFoundError(f"the radio with the serial number {serial} is not on USB: check its cable and power")
