"""Loads libiio and opens a board, with a message of its own for each way that fails."""

import ctypes.util
import errno
import os
import sys
from contextlib import suppress
from functools import cache
from pathlib import Path
from types import ModuleType
from typing import Any

from emulator.base.errors import FadelineError
from emulator.loop.protocols import DisconnectedError
from hw.ad936x.facts import PHY, RX_DEVICE, TX_DEVICE
from hw.protocols import NotFoundError, UnsupportedError
from hw.radios import check_uri

TIMEOUT_MS = 2000
USB_DEVICES = Path("/sys/bus/usb/devices")
"""libiio's own scan would open every USB device, and search the network too."""


@cache
def load_libiio() -> ModuleType:
    find_library = ctypes.util.find_library

    def find_version_0(name: str) -> str | None:
        """Where libiio 1.x is installed too, the loader names that one, which pylibiio 0.x cannot use."""
        found = find_library(name)
        return "libiio.so.0" if found and found.startswith("libiio.so.") else found

    ctypes.util.find_library = find_version_0  # pylibiio takes no name of a library
    try:
        import iio
    except (ImportError, OSError, AttributeError, TypeError):
        raise FadelineError(
            "libiio 0.x is needed for a radio, and cannot be loaded. On Debian or Ubuntu: "
            "sudo apt install libiio0, and pip install 'pylibiio<1'"
        ) from None
    finally:
        ctypes.util.find_library = find_library
    return iio


@cache
def silence_libiio() -> None:
    """libiio prints error numbers straight to stderr; keep that stream for this process's own messages."""
    sys.stderr = os.fdopen(os.dup(2), "w", buffering=1)
    os.dup2(os.open(os.devnull, os.O_WRONLY), 2)  # left open, because it may be number 2 itself


def open_board(uri: str) -> Any:
    """pyadi-iio's driver for the first channel of the AD936x at `uri`. Nothing is written to the board."""
    check_uri(uri)
    iio = load_libiio()
    import adi

    try:
        # Given a URI, pyadi-iio turns every failure into "No device found"; given a context, the cause survives.
        context = iio.Context(uri)
        context.set_timeout(TIMEOUT_MS)
    except OSError as error:
        if error.errno == errno.EBUSY:
            raise busy(uri) from None
        if error.errno in (errno.EACCES, errno.EPERM):
            raise FadelineError(f"no permission to open {uri}: install the udev rule of docs/deploy.md") from None
        raise DisconnectedError(
            f"no radio answers at {uri} ({error.strerror}): check the address, the cable and the power. "
            "A Pluto on USB is ip:192.168.2.1"
        ) from None
    names = [device.name for device in context.devices if device.name]
    if missing := [name for name in (PHY, RX_DEVICE, TX_DEVICE) if name not in names]:
        raise FadelineError(
            f"{uri} is an IIO device but not an AD936x radio: it lacks {', '.join(missing)}, "
            f"and has {', '.join(names) or 'no devices'}"
        )
    return adi.ad9364(context)


def busy(uri: str) -> DisconnectedError:
    return DisconnectedError(f"the radio at {uri} is busy: close the other program that streams from it")


class talking_to:
    """Turns libiio's errors into ours. It is a class, because a generator is too slow to enter for each block."""

    def __init__(self, uri: str) -> None:
        self._uri = uri

    def __enter__(self) -> None:
        pass

    def __exit__(self, kind: object, error: BaseException | None, traceback: object) -> None:
        if isinstance(error, OSError):
            if error.errno == errno.EBUSY:
                raise busy(self._uri) from None
            if error.errno == errno.EFBIG:
                raise UnsupportedError(
                    f"the radio at {self._uri} takes only whole buffers, and continuous mode needs parts of them: "
                    "update it to libiio 0.19 or later, which is Pluto firmware v0.32; or use --mode burst or cyclic"
                ) from None
            lost = f"lost the radio at {self._uri} ({error.strerror}): check its cable and power"
            raise DisconnectedError(lost) from None


def locate(uri: str, serial: str | None) -> str:
    """Where the board that was at `uri` is now. A `usb:` URI names an address, and each replug gives a new one."""
    if not (
        serial and uri.startswith("usb:") and "." in uri and USB_DEVICES.is_dir()
    ):  # a bare usb: finds it by itself
        return uri
    for device in USB_DEVICES.iterdir():
        with suppress(OSError, ValueError):  # not a whole device, or unplugged just now
            if (device / "serial").read_text().strip() == serial:
                bus, address = (int((device / name).read_text()) for name in ("busnum", "devnum"))
                return ".".join([f"usb:{bus}", str(address), *uri.split(".")[2:]])
    raise NotFoundError(f"the radio with the serial number {serial} is not on USB: check its cable and power")
