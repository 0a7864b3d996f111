"""The transmitter never sends more than was asked for. Judged from what the virtual board played, and at what gain."""

import bisect
import resource
import signal
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress

import numpy as np
import pytest

import fadeline
from fadeline import ConflictError, FadelineError
from fadeline.sweeps import live
from hw.virtual_pluto.analogue import Analogue
from hw.virtual_pluto.attributes import RX_GAIN, TX_GAIN
from tests.harness import complex_of, until

CARRIER = (0.1 * np.exp(2j * np.pi * np.arange(4096) / 8)).astype(np.complex64)
"""Through a loss of 22 dB and an RX gain of 20 dB, it reaches the ADC at −20 dBFS."""
MUTED = -1000.0


class Tape:
    """The level at the TX port, in dB under full power, on the board's own clock."""

    def __init__(self, pluto):
        self._board, self._gains, self._buffers = (board := pluto.board), [(0, MUTED)], []
        for name in ("write_attribute", "power_off"):
            setattr(board, name, self._noting_the_gain(getattr(board, name)))
        transmit, self._is_cyclic = board.transmit, False

        def noting_the_kind(client, pairs):
            self._is_cyclic = client.cyclic
            transmit(client, pairs)

        board.transmit, board.on_transmit = noting_the_kind, self._note_buffer

    def _noting_the_gain(self, action):
        def act(*args):
            with self._board._lock:
                action(*args)
                is_off = self._board.front_end.muted
                self._gains.append((self._board.now(), MUTED if is_off else self._board.attributes.number(TX_GAIN)))

        return act

    def _note_buffer(self, first, pairs):
        x = complex_of(pairs, 32768)
        if len(x) >= 256:
            level_db = 10 * np.log10(np.mean(abs(x[: len(x) // 256 * 256].reshape(-1, 256)) ** 2, axis=1).max() + 1e-30)
            self._buffers.append((first, self._board.now() if self._is_cyclic else first + len(x), level_db))

    def gains(self, start, stop):
        """Each that held for any of that time."""
        times = [sample for sample, _ in self._gains]
        return [
            gain for _, gain in self._gains[bisect.bisect_right(times, start) - 1 : bisect.bisect_left(times, stop)]
        ]

    def strongest(self, start=0, stop=np.inf):
        parts = ((max(first, start), min(end, stop), level_db) for first, end, level_db in self._buffers)
        return max((level + max(self.gains(a, b)) for a, b, level in parts if a < b), default=MUTED)


@pytest.fixture
def bench(plug, serve):
    def start(*flags, **options):
        tape = Tape(pluto := plug(CARRIER, analogue=Analogue(22), **options))
        channel = ("--model", "bypass", "--signal-dbfs", -20, "--rx-gain", 20, "--tx-full-scale", 0)
        return pluto, tape, serve("--radio", pluto.uri, "--latency", 300, "--window", 60, *channel, *flags)

    return start


@pytest.mark.parametrize("mode", ["continuous", "burst", "cyclic"])
@pytest.mark.parametrize("seed", [0, 1])
@pytest.mark.slow
def test_gains_that_trade_places_never_add_up_and_a_stop_holds_through_any_fault(bench, mode, seed):
    """Each step moves 20 dB from one gain to another, so that the level asked for never passes −62 dB."""
    pluto, tape, daemon = bench("--mode", mode)
    fader, rng, stops = daemon.client, np.random.default_rng(seed), []
    low = {"rx_gain_db": 0, "gain_db": -20, "backoff_db": 32, "tx_gain_db": -30}
    high = {"rx_gain_db": 20, "gain_db": 0, "backoff_db": 12, "tx_gain_db": -10}
    lowest = "tx_gain_db"

    def change(**values):
        (fader.set if "gain_db" in values else fader.set_radio)(**values)

    def fault():
        if rng.random() < 0.5:
            restarts = fader.status().restarts
            daemon.loop.kill()
            until(lambda: fader.status().restarts > restarts)
        else:
            pluto.unplug()
            pluto.board.attributes.values[TX_GAIN] = "-89.75 dB"
            pluto.plug_in()

    for step in range(8):
        name = rng.choice([each for each in low if each != lowest])
        if "gain_db" in (name, lowest) or rng.random() < 0.3:
            change(**{name: low[name]})
            change(**{lowest: high[lowest]})
        else:
            change(**{name: low[name], lowest: high[lowest]})
        lowest = name
        daemon.flow(0.05)
        if step == 2:
            before = fader.status()
            fault()
            daemon.wait(lambda now, old=before: now.restarts + now.reconnects > old.restarts + old.reconnects)
            daemon.wait(lambda now: now.state in ("running", "degraded"))
            daemon.flow(0.05)
        if step == 5:
            fader.stop()
            stopped_at = pluto.board.now()
            fault()
            daemon.wait(lambda now: now.state == "stopped")
            stops.append((stopped_at, pluto.board.now()))
            fader.start()
    fader.stop()
    assert tape.strongest() == pytest.approx(-62, abs=1)
    assert all(tape.strongest(*span) < -140 for span in stops)


def test_the_noise_falls_with_the_rx_gain_before_the_tx_gain_rises(bench):
    _, tape, daemon = bench()
    daemon.client.set(signal_dbfs=None, snr_db=0)
    daemon.flow(0.3)
    daemon.client.set_radio(rx_gain_db=0, tx_gain_db=-10)
    daemon.flow(1)
    assert tape.strongest() == pytest.approx(-59, abs=2)  # signal and noise, over 256 samples at a time


def test_a_gain_rises_though_the_source_has_nothing_to_send(plug, serve):
    fader = serve("--source", "-", "--sink", (pluto := plug()).uri, "--latency", 100).client
    fader.set(gain_db=-20)
    assert fader.set_radio(tx_gain_db=-10).transmitting and pluto.board.attributes.number(TX_GAIN) == -10


def test_a_stop_is_kept_for_a_resume_before_it_has_finished(plug, serve, tmp_path):
    daemon = serve("--source", "dot11a", "--sink", plug().uri, "--resume")
    daemon.loop.suspend()
    with ThreadPoolExecutor() as pool:
        stopping = pool.submit(daemon.client.stop)
        until(lambda: '"streaming": false' in next(tmp_path.glob("data/resume/*.json")).read_text())
        assert not stopping.done()
        daemon.loop.resume()


def test_a_loop_of_long_frames_that_would_not_fit_in_memory_is_refused(serve):
    fader = serve("--mode", "cyclic", "--frame", 500).client
    with pytest.raises(fadeline.InvalidValueError, match="under 4 frames"):
        fader.set(
            model=fadeline.Model.parse({"taps": [{"delay_ns": n, "power_db": 0} for n in range(256)]}), doppler_hz=5000
        )


def test_a_stop_mutes_before_the_queued_samples_have_played(bench):
    pluto, tape, daemon = bench("--latency", 1000)
    daemon.flow(1.2)
    daemon.client.stop()
    last_sample = pluto.board.look()
    signal_until = max(end for _, end, level_db in tape._buffers if level_db > -100)
    assert tape.strongest(signal_until - 300_000, last_sample) < -140 < tape.strongest()


@pytest.mark.parametrize("ending", ["stop", "kill"])
@pytest.mark.slow
def test_an_autoset_that_is_interrupted_keeps_no_trial_gain_and_a_stop_holds(plug, serve, ending):
    tape = Tape(pluto := plug(analogue=Analogue(200)))
    daemon = serve("--radio", pluto.uri, "--resume")
    with ThreadPoolExecutor() as pool:
        autoset = pool.submit(daemon.client.autoset)
        until(lambda: pluto.board.attributes.number(RX_GAIN) > 10)
        since = pluto.board.now()
        assert daemon.client.radio().rx_gain_db == 10
        if ending == "stop":
            assert daemon.client.stop().state == "stopped"
        else:
            daemon.loop.kill()
        assert autoset.exception()
    daemon.wait(lambda status: status.state == ("stopped" if ending == "stop" else "running"))
    assert daemon.client.radio().rx_gain_db == pluto.board.attributes.number(RX_GAIN) == 10
    assert (max(tape.gains(since, np.inf)) <= -89.75) == (ending == "stop")


def test_a_stop_that_comes_while_the_loop_restarts_finds_it_muted(bench):
    pluto, tape, daemon = bench()
    daemon.loop.kill()
    daemon.wait(lambda status: status.restarts)
    assert daemon.client.stop().state == "stopped"
    gains = tape.gains(0, np.inf)
    since_the_first_unmuting = gains[gains.index(-30) :]
    assert pluto.board.front_end.muted and -30 not in since_the_first_unmuting[since_the_first_unmuting.index(MUTED) :]


def test_a_start_is_refused_if_a_stop_came_between(sim):
    stops = sim.client.stop().stops
    sim.client.stop()
    with pytest.raises(ConflictError, match="stays stopped"):
        sim.client.start(stops=stops)
    assert sim.client.start(stops=stops + 1).state == "running"


@pytest.mark.slow
def test_a_stop_does_not_wait_for_a_heavy_loop_whose_memory_is_bounded(plug, serve):
    taps = [{"delay_ns": 100 * n, "power_db": 0} for n in range(256)]
    daemon = serve(
        "--radio", (pluto := plug(channels=2)).uri, "--mode", "cyclic", "--topology", "2x2", "--source", "ofdm"
    )
    daemon.client.set(model=fadeline.Model.parse({"name": "dense", "taps": taps}), doppler_hz=5000)
    status = daemon.wait(lambda status: "shorter than --window" in status.detail)
    assert status.loop_doppler_cycles * 16 * 1024 <= 2**25
    daemon.client.set(seed=5)
    assert daemon.client.stop().state == "stopped" and pluto.board.front_end.muted


def test_a_daemon_whose_settings_could_not_be_kept_starts_stopped(plug, serve):
    first = serve("--radio", (pluto := plug()).uri, "--resume")
    resource.prlimit(first.process.pid, resource.RLIMIT_FSIZE, (0, 0))
    first.client.set_radio(tx_gain_db=-70)
    first.stop(signal.SIGKILL)
    until(lambda: pluto.board.front_end.muted)
    assert serve("--radio", pluto.uri, "--resume").client.status().state == "stopped" and pluto.board.front_end.muted


@pytest.fixture
def quick(monkeypatch):
    monkeypatch.setattr(live, "_INTERVAL_S", 0.1)


@pytest.mark.parametrize("source", ["dot11a", "ofdm"])
@pytest.mark.parametrize("other", ["stop", "early stop", "channel", "radio"])
@pytest.mark.slow
def test_another_clients_stop_or_change_ends_a_sweep_with_the_stream_stopped(serve, quick, source, other):
    daemon, readings = serve("--source", source, "--latency", 50), []
    daemon.flow(0.1)

    def counters():
        readings.append(0)
        if len(readings) == (1 if other == "early stop" else 3):
            changes = {
                "channel": lambda: daemon.client.set(snr_db=77),
                "radio": lambda: daemon.client.set_radio(tx_gain_db=-9),
            }
            changes.get(other, daemon.client.stop)()
        return 100 * len(readings), 0

    with pytest.raises(ConflictError, match="another client"):
        fadeline.sweep("A", [5, 10], counters=counters, fader=daemon.client, packets=10**6)
    state, snr_db = daemon.client.status().state, daemon.client.channel().snr_db
    assert (state, snr_db) == ("stopped", {"channel": 77, "radio": 5}.get(other))


@pytest.mark.slow
def test_a_sweep_transmits_with_its_own_settings_alone(bench, quick):
    _, tape, daemon = bench("--gain", 10, "--latency", 600)
    daemon.client.stop()
    tape._buffers.clear()
    counts = iter((100 * step, 0) for step in range(99))
    fadeline.sweep("bypass", 60, counters=counts.__next__, fader=daemon.client, packets=1, gain_db=-10)
    assert tape.strongest() == pytest.approx(-72, abs=1)
    assert (daemon.client.status().state, daemon.client.channel().gain_db) == ("stopped", 10)


def test_a_sweep_that_cannot_put_the_channel_back_stops_the_stream_and_says_so(serve, quick):
    fader, counts = serve("--latency", 50).client, iter((100 * step, 0) for step in range(99))
    fader.save_model("mine", {"taps": [{"delay_ns": 0, "power_db": 0}]})
    fader.set(model="mine")

    def counters():
        with suppress(FadelineError):
            fader.delete_model("mine")
        return next(counts)

    with pytest.raises(FadelineError, match="could not be put back, so the stream is stopped"):
        fadeline.sweep("A", 20, counters=counters, fader=fader, packets=1)
    assert fader.status().state == "stopped"


def test_a_sweep_leaves_the_daemons_model_of_the_same_name(serve, quick, tmp_path):
    fader, counts, used = serve("--latency", 50).client, iter((100 * step, 0) for step in range(99)), []
    fader.save_model("room.csv", {"taps": [{"delay_ns": 0, "power_db": 0}]})
    (table := tmp_path / "room.csv").write_text("delay_ns,power_db\n0,0\n50,-3\n")

    def counters():
        used.append(next(len(each.taps) for each in fader.models() if each.name == fader.channel().model))
        return next(counts)

    fadeline.sweep(table, 20, counters=counters, fader=fader, packets=1)
    assert used[-1] == 2 and [(each.name, len(each.taps)) for each in fader.models() if not each.builtin] == [
        ("room.csv", 1)
    ]
