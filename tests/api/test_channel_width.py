"""`--channel-width` in each command, and what `decode` says about a capture that it cannot read as it is."""

import json
import re
import shutil
import sys
from pathlib import Path

import numpy as np
import pytest
import scipy

import fadeline
from api.setup.config import Config
from api.worker.windows import tally_for
from emulator.signals.dot11a.traffic import Traffic
from fadeline import FadelineError, Watcher
from tests.harness import ROOT, PlutoProcess

CASES = ROOT / "tests/data/cases/modem"


def decoded(cli, *args):
    result = cli("decode", *args, "--json")
    assert result.status == 0, result.err
    return json.loads(result.out), result.err


def column(document, name):
    return [each[name] for each in document["each"]]


def test_3000_packets_are_3000(cli):
    cli("generate", "x.ci16", "--packets", 3000)
    assert column(decoded(cli, "x.ci16")[0], "number") == list(range(3000))


def test_a_capture_at_10_ms_per_s_has_the_rates_of_802_11p(cli):
    assert column(decoded(cli, CASES / "narrow-channel.sigmf-meta")[0], "rate_mbps") == [6] * 4


def test_802_11n_packets_are_marked_and_are_not_errors(cli):
    document, said = decoded(cli, CASES / "ht-mixed.ci16")
    assert (document["packets"], document["good"]) == (3, 3) and "3 packets are 802.11n" in said
    assert column(document, "standard") == ["802.11n", "802.11a"] * 3 and column(document, "good") == [None, True] * 3
    assert column(document, "frequency_offset_hz") == pytest.approx([-30e3] * 6, abs=500)


def test_swapped_i_and_q_get_a_hint(cli):
    document, said = decoded(cli, CASES / "iq-swapped.ci16")
    assert document["packets"] == 0 and "10 packets" in said and "--swap-iq, because I and Q are swapped" in said
    document, said = decoded(cli, CASES / "iq-swapped.ci16", "--swap-iq")
    assert (document["good"], said) == (10, "")


@pytest.mark.parametrize("rate_hz", [25e6, 30.72e6, 40e6])
def test_an_oversampled_capture_is_read_by_default_after_a_long_silence(cli, rate_hz):
    x, silence = Traffic().samples(0, 25), 2**21 - 500
    np.pad(scipy.signal.resample(x, round(len(x) * rate_hz / 20e6)), (silence, 0)).tofile("x.cf32")
    document, said = decoded(cli, "x.cf32", "--sample-rate", rate_hz)
    assert (column(document, "number"), said) == (list(range(25)), "")
    assert column(document, "sample") == pytest.approx(silence + (160 + 1120 * np.arange(25)) * rate_hz / 20e6, abs=1)


@pytest.mark.parametrize(("rate_hz", "mbps"), [(2e6, 24), (5e6, 6), (15e6, 24), (20.02e6, 24), (40e6, 24)])
def test_without_a_width_the_samples_are_the_same_at_any_rate_and_decode(cli, rate_hz, mbps):
    assert (
        "not resampled" in cli("generate", "x.sigmf-meta", "--packets", 9, "--bytes", 999, "--sample-rate", rate_hz).err
    )
    np.testing.assert_array_equal(np.fromfile("x.sigmf-data", np.complex64), Traffic(packet_bytes=999).samples(0, 9))
    document, _ = decoded(cli, "x.sigmf-meta")
    assert (column(document, "number"), column(document, "rate_mbps")) == (list(range(9)), [mbps] * 9)


@pytest.mark.parametrize(("width", "mbps", "rate_hz"), [("10e6", 4.5, 20e6), ("10e6", 27, 12.5e6), ("5e6", 2.25, 40e6)])
def test_a_narrow_channel_comes_back_with_its_rate_or_decode_names_the_width(cli, width, mbps, rate_hz):
    cli("generate", "x.sigmf-meta", "--packets", 20, "--channel-width", width, "--rate", mbps, "--sample-rate", rate_hz)
    document, _ = decoded(cli, "x.sigmf-meta", "--channel-width", width)
    assert (document["good"], column(document, "rate_mbps")) == (20, [mbps] * 20)
    document, said = decoded(cli, "x.sigmf-meta")
    assert document["packets"] == 0 and f"give --channel-width {width}" in said


@pytest.mark.parametrize("command", [("generate", "x.cf32"), ("sweep", "--snr", 9), ("serve", "--source", "dot11a")])
@pytest.mark.parametrize(
    ("flags", "words"),
    [
        (("--channel-width", 10), "must be 20e6, 10e6 or 5e6"),
        (("--channel-width", 20e6, "--sample-rate", 10e6), "at least 20 MS/s"),
        (("--channel-width", 10e6, "--rate", 54), "one of 3, 4.5, 6, 9, 12, 18, 24, 27 Mbit/s"),
        (("--rate", 4.5), "--channel-width"),
    ],
)
def test_bad_combinations_are_refused(cli, command, flags, words):
    result = cli(*command, *flags)
    assert result.status and words in result.err and not Path("x.cf32").exists()


def test_decode_refuses_a_rate_under_the_width(cli):
    assert "at least 20 MS/s" in cli("decode", CASES / "narrow-channel.sigmf-meta", "--channel-width", 20e6).err


def test_in_awgn_the_error_rate_depends_on_neither_the_width_nor_the_sample_rate():
    """The PER falls tenfold in 1 dB here, so this also shows that the SNR's bandwidth is the width."""
    common = {"packets": 500, "jobs": 1}
    (plain,) = fadeline.sweep("bypass", 6.5, **common)
    assert 0.1 < plain.per < 0.7
    for width_hz, rate_hz in (20e6, 30.72e6), (10e6, 10e6), (5e6, 20e6):
        (point,) = fadeline.sweep("bypass", 6.5, channel_width_hz=width_hz, sample_rate_hz=rate_hz, **common)
        assert point.per_low < plain.per_high and plain.per_low < point.per_high
        assert (point.rate_mbps, point.channel_width_hz) == (24 * width_hz / 20e6, width_hz)


def test_a_sweep_of_an_oversampled_input_counts_its_packets(cli):
    x = scipy.signal.resample(Traffic().samples(0, 20), 44_800)
    with pytest.raises(FadelineError, match="--channel-width"):
        fadeline.sweep("bypass", 30, signal=x)
    (point,) = fadeline.sweep("bypass", 30, signal=x, channel_width_hz=10e6, packets=40, jobs=1)
    assert (point.packets, point.errors) == (40, 0)


def test_the_width_is_in_the_results_and_only_the_same_width_resumes(cli):
    def interrupt(width_hz):
        with pytest.raises(SystemExit):
            given = {"rate_mbps": 4.5, "packets": 20, "jobs": 1, "csv": "p.csv", "channel_width_hz": width_hz}
            fadeline.sweep("bypass", [20, 30], watcher=Watcher(lambda _: sys.exit()), **given)

    command = "sweep --model bypass --snr 20,30 --rate 4.5 --packets 20 --jobs 1 --csv p.csv --channel-width 10e6"
    interrupt(5e6)
    assert "starting afresh" in cli(*command.split()).err
    interrupt(10e6)
    assert "resuming with 1 points" in cli(*command.split(), "--html", "p.html").err
    names, *rows = (line.split(",") for line in Path("p.csv").read_text().splitlines())
    assert names[-1] == "channel_width_hz" and "channel_width_hz" in Path("p.html").read_text()
    assert [(row[2], float(row[-1])) for row in rows] == [("4.5", 10e6)] * 2


def test_a_resume_file_from_before_channel_widths_resumes(cli):
    shutil.copy(CASES / "before-widths.resume", ".p.csv.resume")
    Path("p.csv").touch()
    result = cli("sweep", "--snr", "8,12,16", "--packets", 40, "--jobs", 1, "--csv", "p.csv")
    assert "resuming with 2 points" in result.err
    assert (
        Path("p.csv")
        .read_text()
        .startswith("model,snr_db,rate_mbps,packets,errors,per,per_low,per_high\nA,8,24,40,21,")
    )


@pytest.mark.slow
@pytest.mark.parametrize("mode", ["continuous", "burst"])
def test_the_daemon_counts_the_packets_that_it_sends(serve, cli, mode):
    width = ("--channel-width", 5e6, "--sample-rate", 6.25e6)
    daemon = serve(
        "--source", "dot11a", "--sink", Path("x.cf32").resolve(), "--mode", mode, "--model", "bypass", *width
    )
    assert daemon.client.channel().snr_bandwidth_hz == 5e6
    daemon.wait(lambda status: status.samples_out > 2**21 + 10**5)
    sent = daemon.client.stop().bursts_forwarded
    daemon.stop()
    # A packet counts at the end of its gap, so a stop in that gap may leave one more in the file.
    assert 0 <= decoded(cli, "x.cf32", *width)[0]["good"] - sent <= (mode == "continuous")


@pytest.mark.slow
def test_a_cyclic_buffer_holds_whole_packets(serve):
    flags = ("--source", "dot11a", "--mode", "cyclic", "--window", 20, "--sample-rate", 12.5e6)
    status = serve(*flags, "--channel-width", 10e6).wait(lambda status: status.distinct_bursts)
    assert status.distinct_bursts == status.distinct_frames and not status.conditions
    assert status.loop_ms / 0.096 == pytest.approx(round(status.loop_ms / 0.096), abs=0.01)


@pytest.mark.parametrize(
    ("settings", "short_us", "least_us"),
    [
        ({}, 0.5, 1),
        ({"sample_rate_hz": 2e6}, 0.5, 1),
        ({"sample_rate_hz": 40e6}, 1, 1.8),
        ({"burst_gap_us": 10}, 8, 10.2),
        ({"channel_width_hz": 20e6, "sample_rate_hz": 25e6}, 0.5, 2),
        ({"channel_width_hz": 10e6, "sample_rate_hz": 30.72e6}, 1.5, 4),
        ({"channel_width_hz": 5e6}, 3, 8),
    ],
)
def test_burst_mode_names_the_gap_with_which_it_counts_every_packet(settings, short_us, least_us):
    def counted(gap_us):
        config, notes = Config.parse({"source": "dot11a", "mode": "burst", "gap_us": gap_us} | settings), []
        return len(tally_for(config, notes).segment(config.traffic().samples(0, 100)).whole_bursts), notes

    count, (note,) = counted(short_us)
    assert count < 50 and f"--gap of at least {least_us:g} " in note
    count, notes = counted(least_us)
    assert count >= 98 and not notes  # the first and the last have only half a gap


@pytest.mark.slow
@pytest.mark.parametrize(("rate_hz", "advice"), [(6.25e6, []), (5e6, ["5e6"])])
def test_the_virtual_pluto_sends_a_narrow_channel_and_warns_of_another_rate(libiio, serve, stack, cli, rate_hz, advice):
    width = ("--channel-width", 5e6, "--sample-rate", 6.25e6)
    pluto = stack.enter_context(PlutoProcess("--source", "dot11a", *width))
    flags = ("--source", pluto.uri, "--sink", Path("x.cf32").resolve(), "--mode", "burst", "--model", "bypass")
    daemon = serve(*flags, "--sample-rate", rate_hz)
    daemon.wait(lambda status: status.bursts_forwarded > 20)
    daemon.stop()
    document, _ = decoded(cli, "x.cf32", *width)
    assert document["good"] > 20 and set(column(document, "rate_mbps")) == {6}
    assert re.findall(r"give --sample-rate (\S+)", pluto.stop()[1]) == advice
