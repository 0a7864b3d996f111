"""A new family of radios needs only its driver and one entry in the table."""

import subprocess
import sys
import threading
import time

import numpy as np
import pytest

from api.ipc.messages import Autoset, ChangeRadio, Setup
from api.setup.config import Config
from api.setup.endpoints import settle_with_files
from api.worker.controls import Controls
from api.worker.wiring import Wiring
from emulator import Channel, FadelineError, InvalidValueError
from emulator.channel.core import Core
from emulator.control.stage import Stage, announce_nothing
from emulator.loop.buffering import Buffering
from emulator.loop.counters import Counters
from emulator.loop.losses import Losses
from emulator.loop.protocols import Sink
from emulator.loop.runner import Runner
from hw import radios
from hw.protocols import Radio
from hw.settings import GainRange, check_range
from hw.simulated import LoopSource, Paced
from tests.harness import run, until
from tests.reference import error_db, in_band

X = in_band(4096)


class Toy(Radio, Sink):
    """Unlike an AD936x, it has other gain ranges, three channels, blocks of 1000 samples, and only one mode."""

    modes, max_channels, sample_rates_hz = ("continuous",), 3, (1e4, 1e6)
    tx_gains = GainRange(-100, 0, 2)
    loss_advice = "the toy is slow."

    def __init__(self, spec):
        self.settings, self.facts, self.transmitting, self.sent = spec.settings, {"model": "toy"}, False, []

    def connect(self):
        self.check(self.settings)

    def start_transmitting(self):
        self.transmitting = True

    def mute(self):
        self.transmitting = False

    release = ensure_muted = disconnect = mute

    def differences(self):
        return {}

    def check(self, settings):
        check_range("rx_gain_db", settings.rx_gain_db, (-16, 90), "dB")

    def configure(self, settings, named=()):
        self.settings = settings

    def idle_input_dbfs(self):
        return -80

    def fit(self, buffering, shortest_window):
        return Buffering(buffering.sample_rate_hz, 1000, 3), ["blocks have 1000 samples"]

    def open_source(self, buffering, losses):
        return Paced(LoopSource(X), buffering)

    def open_sink(self, buffering, losses, source):
        return self

    def write(self, block):
        self.sent.append(block.samples * self.transmitting)
        return time.monotonic()


@pytest.fixture
def configure(monkeypatch):
    monkeypatch.setitem(radios.SCHEMES, "toy:", radios.Scheme("toy:NAME", r"toy:\w+", f"{__name__}:Toy"))
    return lambda **flags: settle_with_files(Config.load(None, {"radio": "toy:one"} | flags, {}))[0]


@pytest.fixture
def streaming(configure, stack):
    config = configure(sample_rate_hz=1e5, signal_dbfs=-15, rx_gain_db=-16, tx_full_scale_dbm=0)
    setup = Setup(config.channel(), Channel("A").model, config.radio_settings())
    wiring = Wiring(config, setup)
    wiring.radio.connect()
    wiring.fit()
    stage = Stage(Core(setup.channel, setup.model, 1e5, "numpy"))
    flow = wiring.open_flow(stage, None, Losses(Counters()), stack)
    runner = Runner(flow, wiring.radio, announce_nothing)
    (thread := threading.Thread(target=runner.run)).start()
    stack.callback(thread.join)
    stack.callback(runner.close)
    until(lambda: len(wiring.radio.sent) >= 4)
    return wiring, runner, Controls(wiring, flow, runner, announce_nothing, None)


def test_a_second_family_streams_through_the_channel_and_is_muted_by_a_stop(streaming):
    wiring, runner, _ = streaming
    expected = Channel("A", 1e5, engine="numpy").process(X[:4000])
    assert error_db(np.concatenate(wiring.radio.sent[:4]), expected) < -100
    assert (wiring.notes, wiring.advice.on_loss) == (["blocks have 1000 samples"], "the toy is slow.")
    runner.want(False)
    assert not wiring.radio.transmitting


def test_requests_use_the_ranges_and_steps_of_that_family(streaming):
    *_, controls = streaming
    for output_dbm, gains_db in ((-60.8, (-34, 0)), (-132, (-100, -5))):  # full gain gives −15 − 12 dBm
        controls.carry_out(ChangeRadio({"output_dbm": output_dbm}))
        assert (controls.radio_settings.tx_gain_db, controls.radio_settings.trim_db) == gains_db
    controls.carry_out(ChangeRadio({"rx_gain_db": 90}))
    with pytest.raises(InvalidValueError, match="-16 to 90 dB"):
        controls.carry_out(ChangeRadio({"rx_gain_db": 91}))
    with pytest.raises(FadelineError, match="cannot choose its RX gain"):
        controls.carry_out(Autoset())
    assert controls.radio_settings.rx_gain_db == 90


def test_what_a_family_lacks_is_refused_before_the_start(configure):
    assert configure(topology="3x3", radio="sim", source="toy:one", sink="toy:one").layout.inputs == 3
    for flags, words in (
        ({"mode": "cyclic"}, "mode: must be continuous"),
        ({"topology": "4x1"}, "3 receivers at most"),
        ({"radio": "toy:"}, "local: or toy:NAME"),
    ):
        with pytest.raises(InvalidValueError, match=words):
            configure(**flags)


def test_no_driver_is_imported_until_a_uri_names_it():
    script = (
        "import sys, api.cli.main, api.serve, api.worker.main, hw.radios\n"
        "for uri in 'sim', 'usb:': hw.radios.driver(uri); print('hw.ad936x' in sys.modules)"
    )
    assert subprocess.run([sys.executable, "-c", script], capture_output=True, text=True).stdout == "False\nTrue\n"


def test_the_simulated_radio_refuses_gains_that_no_pluto_has(sim):
    for name, gain_db in (("tx_gain_db", -90), ("rx_gain_db", 78)):
        with pytest.raises(InvalidValueError, match=name):
            sim.client.set_radio(**{name: gain_db})
    result = run(
        "serve", "--port", 0, "--zmq-port", 0, "--engine", "numpy", "--no-realtime", "--tx-gain", -90, text=True
    )
    assert result.returncode == 2 and "-89.75 to 0 dB" in result.stderr
