"""Sweeps of the packet error rate, and the commands of the reference modem."""

import csv
import itertools
import json
import os
import re
import shlex
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest

import fadeline
from api.offline.commands import parse_counts
from emulator.fading.spectra import pace_of
from emulator.signals.dot11a.receiver import Receiver
from emulator.signals.dot11a.traffic import Traffic
from fadeline import Channel, FadelineError, Model, Watcher
from fadeline.sweeps import live
from fadeline.sweeps.points import Count, snr_for, snr_in_words, trials_of
from tests.harness import complex_of

TONE_BURSTS = np.tile(np.r_[np.zeros(200), 0.2 * np.exp(0.9j * np.arange(400)), np.zeros(200)], 50).astype(np.complex64)
SLOW_TAPS = [{"delay_ns": 0, "power_db": 0} | fields for fields in ({"fading": "gauss1"}, {"doppler_scale": 0.05})]


def powers_of(y):
    return (
        np.mean(
            abs(y[: len(y) // 41280 * 41280].reshape(-1, 41280)[:, :40000].reshape(-1, 800)[:, 250:550]) ** 2, axis=1
        )
        / 0.04
    )


def test_generate_fade_and_decode(cli):
    assert cli("generate", "x.ci16", "--rate", 36, "--bytes", 100, "--packets", 300, "--gap", 1).status == 0
    clean = json.loads(cli("decode", "x.ci16", "--json").out)
    assert (clean["packets"], clean["good"], [each["number"] for each in clean["each"]]) == (300, 300, list(range(300)))
    assert {each["rate_mbps"] for each in clean["each"]} == {36} and clean["each"][1]["sample"] == 900 + 10
    result = cli("apply", "x.ci16", "y.cf32", "--model", "flat", "--independent-fades", "--block-size", 777)
    faded = json.loads(cli("decode", "y.cf32", "--json").out)
    powers = 10 ** (np.array([each["level_dbfs"] + 15 for each in faded["each"]]) / 10)
    assert "found 300 packets" in result.err and faded["good"] == 300  # no fade jumps within a packet
    assert powers.std() == pytest.approx(1, abs=0.25) and abs(np.corrcoef(powers[1:], powers[:-1])[0, 1]) < 0.2
    assert "one of 6, 9" in cli("generate", "z.cf32", "--rate", 11).err


@pytest.mark.parametrize("doppler_hz", [0, 52])
def test_a_threshold_receiver_gives_rayleighs_outage(doppler_hz):
    seen = []

    def receiver(y):
        seen.extend(powers := powers_of(y))
        return np.count_nonzero(powers > 0.1)

    (point,) = fadeline.sweep("flat", 60, signal=TONE_BURSTS, receiver=receiver, doppler_hz=doppler_hz, packets=4000)
    assert (
        point.per_low < 1 - np.exp(-0.1) < point.per_high < point.per_low + 0.02 and point.packets == len(seen) == 4000
    )
    assert max(abs(np.corrcoef(seen[lag:], seen[:-lag])[0, 1]) for lag in range(1, 9)) < 0.06


@pytest.mark.parametrize("threshold", [0.02, 0.1, 0.7])
@pytest.mark.parametrize("cycles", [2, 50])
def test_the_interval_covers_the_truth_where_packets_share_fades(threshold, cycles):
    """200 packets a Doppler cycle, each a pulse through the real channel."""
    truth, count, ours, naive = 1 - np.exp(-threshold), 200 * cycles, 0, 0
    for seed in range(100):
        gains = Channel("flat", 8e3, doppler_hz=40, seed=seed, engine="numpy").process(np.ones(count + 9))[9:]
        errors = np.count_nonzero(abs(gains) ** 2 < threshold)
        (low, high), (naive_low, naive_high) = (
            Count(count, errors, each).interval() for each in (trials_of(count, cycles), count)
        )
        ours, naive = ours + (low <= truth <= high), naive + (naive_low <= truth <= naive_high)
    assert ours >= 95 and naive < 80


@pytest.mark.parametrize("truth", [0.5, 0.02])
def test_it_still_covers_when_a_point_stops_once_it_is_tight(truth):
    rng, covered = np.random.default_rng(0), 0
    for _ in range(1000):
        total = Count()
        while not (total := total + Count(250, rng.binomial(250, truth), 250)).is_enough:
            pass
        covered += (interval := total.interval())[0] <= truth <= interval[1]
    assert covered >= 940


def test_an_interrupted_sweep_keeps_its_points_and_resumes(cli, monkeypatch):
    command = (
        "sweep",
        "--model",
        "bypass,A",
        "--snr",
        "5:45:10",
        "--bytes",
        20,
        "--packets",
        40,
        "--jobs",
        1,
        "--csv",
        "p.csv",
    )
    whole, printed = cli(*command).status == 0 and Path("p.csv").read_text(), []
    Path("p.csv").unlink()
    with monkeypatch.context() as patch:
        patch.setattr(
            "api.cli.sweep._line", lambda point: sys.exit(130) if len(printed) == 2 else printed.append(point)
        )
        assert cli(*command).status == 130
    assert Path("p.csv").read_text().splitlines() == whole.splitlines()[:4]
    result = cli(*command, "--html", "p.html")
    assert "resuming with 3 points" in result.err and Path("p.csv").read_text() == whole
    assert whole.startswith("model,snr_db,rate_mbps,packets,errors,per,per_low,per_high\nbypass,5,24,40,")
    assert (
        sorted(path.name for path in Path().iterdir()) == ["p.csv", "p.html"]
        and "SNR for 1%" in Path("p.html").read_text()
    )


def test_a_curve_ends_where_errors_cease_on_any_number_of_cores():
    one, two = (fadeline.sweep("bypass", [0, 15, 20], rate_mbps=24, packet_bytes=8, jobs=jobs) for jobs in (1, 2))
    assert one == two and [(point.per, point.packets) for point in one] == [(1, 250), (0, 3750)]


def test_a_users_command_decodes_files_like_the_users_own(cli):
    (TONE_BURSTS.view(np.float32) * 8000).astype("<i2").tofile("my packets.ci16")
    script = "import os, sys; f = sys.argv[1]; print('log'); print(os.path.getsize(f) // 165120 * 40 * ('.ci16' in f))"
    flags = ("sweep", "--snr", 20, "--packets", 100, "--input", "my packets.ci16", "--csv", "p.csv", "--receiver")
    assert cli(*flags, f"{sys.executable} -S -c {shlex.quote(script)} {{}}").status == 0
    with open("p.csv") as file:
        assert [(row["rate_mbps"], row["packets"], row["errors"]) for row in csv.DictReader(file)] == [
            ("", "100", "20")
        ]
    for command, words in (
        ("echo 101 #{}", "from 0 to the 100"),
        ("false {}", "status 1"),
        ("echo no #{}", "printing GOOD"),
        ("true", "{}"),
        ("no-such-decoder {} | wc -l", "not found"),
        ("(echo OK {}; echo boom >&2; exit 1) | grep -c OK", "boom"),
        ("cat {} | (wc -c; exit 3) | wc -l", "status 3"),
        ("false {} | grep -c OK", "status 1"),
        ("echo 15 5 #{}", "printing GOOD"),
    ):
        assert words in cli(*flags, command).err
    assert "100 of 100" in cli(*flags, "echo log {} >&2 | grep OK | wc -l").out
    assert "100 of 100" in cli(*flags, "for i in 1 2; do echo no | grep -q OK && echo x; done | wc -l #{}").out
    assert "91 of 100" in cli(*flags, f"{sys.executable} -S -c 'while 1: print(9)' {{}} | head -1").out
    assert "95 of 100" in cli(*flags, "(echo 5; false {} || true) | cat").out
    assert "93 of 100" in cli(*flags, "yes 7 | head -1 #{}").out
    result = cli(*flags, "echo {} | grep -c nothing", "--gain", -60)
    assert "100 of 100" in result.out and "rounding to the files' integers" in result.err
    assert "two outputs" in cli("sweep", "--snr", 0, "--csv", "a.png", "--plot", "a.png").err


def test_the_reference_receiver_counts_a_signals_packets_itself():
    x = Traffic(gap_us=0).samples(0, 20)
    assert fadeline.sweep("bypass", 30, signal=x, packets=20, jobs=1)[0].packets == 20
    assert fadeline.sweep("bypass", 3, signal=x, packets=20, jobs=1)[0].errors > 15
    with pytest.raises(fadeline.InvalidValueError, match="finds 20 good packets in it, and not 10"):
        fadeline.sweep("bypass", 30, signal=x, signal_packets=10)
    with pytest.raises(fadeline.InvalidValueError, match="gap_us"):
        fadeline.sweep("A", 30, gap_us=0)


def test_the_reports_reference_meets_the_same_channel_and_another_function_does_not_resume(cli):
    def stop(point):
        raise KeyboardInterrupt

    options = {"packets": 50, "csv": "p.csv", "jobs": 1, "snr_bandwidth_hz": 1e6, "packet_bytes": 8}
    with pytest.raises(KeyboardInterrupt):
        fadeline.sweep("bypass", 15, receiver=lambda y: 0, watcher=fadeline.Watcher(stop), **options)
    assert fadeline.sweep("bypass", 15, receiver=lambda y: 50, **options)[0].errors == 0
    fadeline.sweep("bypass", 15, receiver=lambda y: 0, html="p.html", **options)
    # 15 dB in a twentieth of the band is 2 dB in all of it, where 24 Mbit/s loses nearly all.
    assert re.search(r"reference receiver's</h2>.*<td>24<td>250<td>2[45]\d<", Path("p.html").read_text(), re.S)


@pytest.mark.parametrize(
    ("text", "counts"),
    [
        ("x\n 12", {"good": 12}),
        ("20, 12", {"sent": 20, "good": 12}),
        ('{\n"packets": 3,\n"good": 2}', {"good": 2}),
        ("Sent=5 GOOD: 4", {"sent": 5, "good": 4}),
        ("good 12.5%", {}),
        ("-3", {}),
        ("12 good 238 bad", {}),
        ("sent 250 good 12", {"sent": 250, "good": 12}),
        ("1,100", {}),
        ("good: 1,100", {}),
        ("CRC good: 17, not good: 3", {}),
        ("17 good 3", {}),
        ("not good: 3", {}),
        ("non-good 3", {}),
        ("good 1e1", {}),
        ("good 0x10", {}),
        ("good 12 %", {}),
        ("good 1,5", {}),
        ("packets 3, good 2", {"good": 2}),
    ],
)
def test_what_a_command_prints(text, counts):
    assert parse_counts(text) == counts


def test_the_snr_for_a_rate_is_read_on_a_logarithmic_scale():
    curve = [Count(10**4, errors, 10**4).point("A", snr_db, 6) for snr_db, errors in ((0, 10**4), (10, 100), (20, 1))]
    assert [snr_for(curve, per) for per in (0.1, 1e-3, 1e-5)] == [pytest.approx(5), pytest.approx(15), None]
    few = [Count(60, errors, 60).point("A", snr_db, 6) for snr_db, errors in ((5, 50), (15, 2), (35, 0))]
    assert snr_for(few, 0.01) is None  # no errors in 60 allow for 6%


@pytest.mark.parametrize(
    ("errors", "step_db", "words"),
    [
        ((1000, 0), 10, "between 10 and 20"),
        ((1000, 10), 5, "between 10 and 15"),
        ((500, 0), 2, "between 10 and 12"),
        ((500, 20), 10, "15.0"),
        ((1000, 10), 1, "10.5"),
    ],
)
def test_an_snr_is_printed_only_where_the_points_can_place_it(errors, step_db, words):
    curve = [Count(1000, count, 1000).point("A", 10 + n * step_db, 6) for n, count in enumerate(errors)]
    assert snr_in_words(curve, 0.1) == words


@pytest.mark.parametrize("mode", ["continuous", "burst", "cyclic"])
@pytest.mark.slow
def test_radios_behind_a_daemon_get_the_right_denominator_and_a_loss_is_measured_again(plug, serve, monkeypatch, mode):
    """The receiver hears all that the board played, and drops every tenth packet."""
    monkeypatch.setattr(live, "_INTERVAL_S", 0.3)
    pluto, notes, radio = plug(), [], SimpleNamespace(good=0, repeated=0, asked=0)
    daemon = serve("--source", "dot11a", "--sink", pluto.uri, "--mode", mode, "--window", 100, "--latency", 300)

    def counters():
        radio.asked += 1
        played, repeated = [pairs for _, pairs in pluto.air], pluto.stats()["tx_cyclic_samples"]
        x = complex_of(np.concatenate([np.zeros((2, 2)), *played]), 32768).astype(np.complex64)
        if mode == "cyclic" and played:
            x = np.resize(complex_of(played[-1], 32768).astype(np.complex64), repeated - radio.repeated)
        radio.good, radio.repeated = radio.good + sum(each.good for each in Receiver().packets([x])), repeated
        pluto.air.clear()
        return radio.good * 9 // 10

    real_status = daemon.client.status
    monkeypatch.setattr(
        daemon.client,
        "status",
        lambda: (now := real_status(), setattr(now, "underruns", now.underruns + (radio.asked > 1)))[0],
    )
    (point,) = fadeline.sweep(
        "bypass", 40, counters=counters, fader=daemon.client, packets=400, watcher=Watcher(note=notes.append)
    )
    assert (
        point.per == pytest.approx(0.1, abs=0.05 if mode == "cyclic" else 0.006)
        and point.per_low < 0.1 < point.per_high
    )
    assert point.per_high - point.per_low > 0.1 if mode == "cyclic" else point.packets >= 400
    assert "samples were lost" in notes[0]


def test_a_transmitter_of_its_own_must_say_what_it_sent(sim, monkeypatch):
    monkeypatch.setattr(live, "_INTERVAL_S", 0)
    monkeypatch.setattr(sim.client, "settle", sim.client.status)
    counts = iter((100 * step, 75 * step) for step in range(99))
    (point,) = fadeline.sweep("A", 20, counters=counts.__next__, fader=sim.client, packets=200)
    assert (point.packets, point.errors) == (200, 50) and point.per_high > 0.6  # they met two fades, or few more
    with pytest.raises(FadelineError, match="must give the packets sent too"):
        fadeline.sweep("A", 20, counters=lambda: 0, fader=sim.client)


def test_a_live_sweep_takes_the_daemons_carrier_and_a_saved_models_own_doppler(serve, monkeypatch, tmp_path):
    monkeypatch.setattr(live, "_INTERVAL_S", 0)
    fader, sent, dopplers_hz = serve("--carrier", 2.4e9).client, itertools.count(0, 100), []
    monkeypatch.setattr(fader, "settle", fader.status)
    fader.save_model("fast", {"taps": [{"delay_ns": 0, "power_db": 0}], "doppler_hz": 700})

    def counters():
        dopplers_hz.append(fader.channel().doppler_hz)
        return next(sent), 0

    fadeline.sweep("fast", 20, counters=counters, fader=fader, packets=100, html=tmp_path / "p.html")
    assert dopplers_hz[-1] == 700 and "carrier_hz<td>2.4e+09" in (tmp_path / "p.html").read_text()


def test_a_named_pipe_is_opened_only_to_be_written(tmp_path):
    os.mkfifo(pipe := tmp_path / "p.csv")
    with ThreadPoolExecutor() as pool:
        text = pool.submit(pipe.read_text)

        def still_waiting(point):
            with pytest.raises(TimeoutError):
                text.result(0.2)

        fadeline.sweep("bypass", 30, packets=1, jobs=1, csv=pipe, watcher=Watcher(still_waiting))
        assert text.result().splitlines()[1].startswith("bypass,30,24,1,0,")


def test_another_form_of_file_does_not_resume(cli, monkeypatch):
    command = ("sweep", "--snr", "10,20", "--packets", 1, "--csv", "p.csv", "--receiver", "echo 1 #{}")
    with monkeypatch.context() as patch:
        patch.setattr("api.cli.sweep._line", lambda point: sys.exit(130))
        assert cli(*command).status == 130
    assert "starting afresh" in cli(*command, "--format", "ci16").err


@pytest.mark.slow
def test_a_live_sweep_refuses_clipping_and_passes_on_what_the_daemon_doubts(plug, serve, monkeypatch, tmp_path):
    monkeypatch.setattr(live, "_INTERVAL_S", 0.1)
    daemon, notes = serve("--source", "dot11a", "--sink", plug().uri, "--backoff", 0), []
    options = {"counters": lambda: 0, "fader": daemon.client, "packets": 1, "watcher": Watcher(note=notes.append)}
    with monkeypatch.context() as patch, pytest.raises(FadelineError, match="clipped"):
        patch.setattr(live, "_TRIES", 1)
        fadeline.sweep("bypass", 30, gain_db=20, **options)
    daemon.client.set(signal_dbfs=-25, snr_db=20)
    daemon.wait(lambda status: "higher than set" in status.detail)
    fadeline.sweep(["V2V-highway-LOS", "A"], 20, html=tmp_path / "p.html", **options)
    assert sum("10 dB higher than set" in note for note in notes) == 1
    assert re.search(r"doppler_hz<td>V2V-highway-LOS: 886; A: 52.04\n", page := (tmp_path / "p.html").read_text())
    assert "topology<td>1x1" in page and "sample_rate_hz<td>1e+06" in page


def test_what_a_sweep_cannot_count_or_vary_is_refused(serve, cli):
    daemon = serve("--topology", "duplex", "--mode", "burst")
    with pytest.raises(fadeline.InvalidValueError, match="both directions"):
        fadeline.sweep("A", 20, counters=lambda: 0, fader=daemon.client)
    assert "offline sweep has one" in cli("sweep", "--snr", 20, "--correlation", "high").err


@pytest.mark.parametrize("model", ["moving-2", Model.parse({"taps": [{"delay_ns": 10_000, "power_db": 0}]})])
def test_a_path_that_is_later_than_the_gap_costs_no_packet(model):
    (point,) = fadeline.sweep(model, 80, gap_us=2, packets=100, jobs=1)
    assert point.errors == 0


def test_each_packets_echo_stays_in_its_own_fade(cli):
    """Pulses 500 samples apart, and one path of 600: all of a pulse comes out after the next has gone in."""
    Path("late.csv").write_text("delay_ns,power_db\n30000,0\n")
    np.tile(np.r_[0.2 * np.exp(0.9j * np.arange(400)), np.zeros(100)], 60).astype(np.complex64).tofile("x.cf32")
    assert cli("apply", "x.cf32", "y.cf32", "--model", "late.csv", "--doppler", 0, "--independent-fades").status == 0
    x, y = (np.fromfile(name, np.complex64) for name in ("x.cf32", "y.cf32"))
    gains = y[600:-400].reshape(-1, 500)[:, :400] / x[:400]
    assert abs(gains - gains[:, :1]).max() < 1e-4 and abs(np.diff(gains[:, 0])).min() > 0.01


def test_paths_that_change_are_independent_from_packet_to_packet_and_may_collide(cli):
    assert cli("generate", "x.cf32", "--packets", 200).status == 0
    assert "may overlap" not in cli("apply", "x.cf32", "y.cf32", "--model", "moving-2", "--independent-fades").err
    delays = [each["sample"] % 1120 for each in json.loads(cli("decode", "y.cf32", "--json").out)["each"]]
    assert len(delays) >= 199 and np.ptp(delays) > 190 and abs(np.corrcoef(delays[1:], delays[:-1])[0, 1]) < 0.25
    assert cli("generate", "x.cf32", "--packets", 20, "--gap", 6).status == 0
    assert "may overlap" in cli("apply", "x.cf32", "y.cf32", "--model", "moving-2", "--independent-fades").err


def test_a_slow_tap_too_gives_each_packet_a_fade_of_its_own():
    seen, model = [], Model.parse({"taps": [SLOW_TAPS[0] | {"doppler_scale": 0.05}]})
    fadeline.sweep(model, 60, signal=TONE_BURSTS, receiver=lambda y: seen.extend(powers_of(y)) or 0, packets=500)
    assert abs(np.corrcoef(seen[1:], seen[:-1])[0, 1]) < 0.15


@pytest.mark.parametrize("tap", SLOW_TAPS)
def test_the_interval_covers_the_truth_on_a_narrow_spectrum(tap):
    model, covered = Model.parse({"taps": [tap]}), 0
    for seed in range(100):
        gains = Channel(model, 8e3, doppler_hz=200, seed=seed, engine="numpy").process(np.ones(8009))[9:]
        errors = np.count_nonzero(abs(gains) ** 2 < np.log(2))
        low, high = Count(8000, errors, trials_of(8000, 200 * pace_of(model))).interval()
        covered += low <= 0.5 <= high
    assert covered >= 94 and pace_of(Channel("E").model) == 1


def test_a_cyclic_sweep_refuses_changing_paths_before_it_measures(serve):
    fader, readings = serve("--mode", "cyclic", "--window", 200).client, []
    with pytest.raises(FadelineError, match="must repeat"):
        fadeline.sweep(["A", "birth-death"], 10, counters=lambda: readings.append(0) or 0, fader=fader)
    assert not readings


def test_a_loop_is_one_trial_of_shadowing(serve, monkeypatch):
    monkeypatch.setattr(live, "_INTERVAL_S", 0.3)
    fader = serve("--mode", "cyclic", "--window", 200, "--dwell", 1000, "--shadowing", 2, "--doppler", 200).client
    (point,) = fadeline.sweep(
        "A",
        10,
        counters=lambda: fader.status().frames_played * 50,
        fader=fader,
        packets=1,
        packets_per_frame=100,
        gain_db=-20,
    )
    assert point.per_high - point.per_low > 0.9


def test_a_packet_in_noise_has_one_fade_from_its_first_sample_and_clicks_make_no_gap(cli):
    x = Traffic().samples(0, 100)
    x += np.random.default_rng(1).standard_normal((len(x), 2)) @ [1, 1j] * 10 ** (-27 / 20) / 2**0.5
    x.tofile("x.cf32")
    assert cli("apply", "x.cf32", "y.cf32", "--model", "flat", "--doppler", 0, "--independent-fades").status == 0
    gains = (np.fromfile("y.cf32", np.complex64) / x).reshape(100, -1)[:, 160:960]
    assert abs(gains - gains[:, :1]).max() < 1e-3
    x = Traffic(gap_us=100).samples(0, 20)
    x[100:104] = x[200:204] = 0.3
    x.tofile("x.cf32")
    assert "overlap" not in cli("apply", "x.cf32", "y.cf32", "--model", "moving-2", "--independent-fades").err
