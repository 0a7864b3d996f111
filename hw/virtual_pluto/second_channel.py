"""Gives a context a second receiver and transmitter, named as an AD9361's are."""

import copy
from xml.etree.ElementTree import Element

from hw.ad936x.facts import PHY, RX_DEVICE, TX_DEVICE

_STEPS = {PHY: {"voltage": 1}, RX_DEVICE: {"voltage": 2}, TX_DEVICE: {"voltage": 2, "altvoltage": 4}}
"""For each kind of channel, how far the second's numbers are from the first's."""


def add_second_channel(root: Element) -> None:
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
