"""From a URI to a driver. This is the only place that lists the families of radios.

To add a family, write a package with a `Radio` in it, and add its URI scheme to `SCHEMES`.
"""

import pkgutil
import re
from typing import NamedTuple, cast

from emulator.base.errors import InvalidValueError
from emulator.base.schema import shown
from hw.protocols import Radio, RadioSpec


class Scheme(NamedTuple):
    usage: str
    pattern: str
    """The whole URI must match it."""
    driver: str
    """`module:class`. It is imported only when it is needed."""


SCHEMES = {
    "sim": Scheme("sim", "sim", "hw.simulated:SimRadio"),
    # A bare `ip:` would make libiio search the network, and turn on whichever transmitter answers first.
    "ip:": Scheme("ip:HOST[:PORT]", r"ip:[\w.:%\[\]-]+", "hw.ad936x.radio:Ad936x"),
    "usb:": Scheme("usb:BUS.DEVICE.INTERFACE", r"usb:[\d.]*", "hw.ad936x.radio:Ad936x"),
    "local:": Scheme("local:", "local:", "hw.ad936x.radio:Ad936x"),
}


def usage() -> str:
    *first, last = (scheme.usage for scheme in SCHEMES.values())
    return f"{', '.join(first)} or {last}"


def has_scheme(name: str) -> bool:
    """Whether a source or a sink is meant as a radio's URI."""
    return name.partition(":")[0] + ":" in SCHEMES and ":" in name


def check_uri(uri: str) -> Scheme:
    for scheme in SCHEMES.values():
        if re.fullmatch(scheme.pattern, uri, re.ASCII):
            return scheme
    raise InvalidValueError(f"radio: must be {usage()}, not {shown(uri)}")


def driver(uri: str) -> type[Radio]:
    return cast(type[Radio], pkgutil.resolve_name(check_uri(uri).driver))


def create(spec: RadioSpec) -> Radio:
    """The radio is not connected yet."""
    return driver(spec.uri)(spec)
