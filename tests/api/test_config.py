"""Flags, the environment and the configuration file."""

import os
import re
from pathlib import Path

import pytest

from api.ipc.messages import Setup
from api.setup.config import Config
from api.setup.endpoints import Endpoints, settle_with_files
from api.worker.wiring import Wiring
from emulator import Channel, InvalidValueError
from emulator.models.files import names_a_file


def test_flags_override_the_environment_which_overrides_the_file(tmp_path):
    (tmp_path / "c.toml").write_text(
        'gain_db = 1\nseed = 1\nsnr_db = 1\ndoppler_hz = 9\nMODE = "Burst"\nmodel = "m.csv"'
    )
    environment = {"FADELINE_SEED": "2", "FADELINE_SNR_DB": "2", "FADELINE_SPEED_MPS": "2", "FADELINE_FROZEN": "1"}
    config = Config.load(tmp_path / "c.toml", {"snr_db": "off", "token": "0123"}, environment)
    assert (config.gain_db, config.seed, config.snr_db, config.frozen, config.token) == (1, 2, None, True, "0123")
    assert (config.speed_mps, config.doppler_hz, config.mode, config.model) == (
        2,
        None,
        "burst",
        str(tmp_path / "m.csv"),
    )


def test_the_defaults():
    config = Config.load(None, {}, {})
    assert (config.radio, config.model, config.sample_rate_hz, config.snr_db) == ("sim", "A", 20e6, None)
    assert (config.host, config.port, config.zmq_host, config.zmq_port) == ("127.0.0.1", 8080, "127.0.0.1", 5555)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "cp1252"])
def test_a_file_from_windows_reads_like_the_clean_one(tmp_path, encoding):
    (tmp_path / "c.toml").write_bytes("# 5 µs\r\ngain_db = -3\r\n".encode(encoding))
    assert Config.load(tmp_path / "c.toml", {}, {}).gain_db == -3


@pytest.mark.parametrize(
    ("text", "flags", "environment", "words"),
    [
        ("rx_gian = 1", {}, {}, "c.toml: unknown field 'rx_gian'"),
        ("gain_db = ", {}, {}, "c.toml: not valid TOML"),
        ("format_version = 2", {}, {}, "upgrade fadeline"),
        ("", {}, {"FADELINE_PORT": "http"}, "environment .*port: must be a whole number"),
        ("", {"doppler_hz": "1", "speed_mps": "1"}, {}, "not both"),
        ("", {"snr_db": "nan"}, {}, "snr_db: must be a number"),
        ("", {"host": "0.0.0.0"}, {}, "keys a transmitter"),
        ("", {"radio": "ip:"}, {}, "radio: must be sim, ip:HOST"),
        ("", {"source": "ip:127.0.0.1:1", "sink": "ip:127.0.0.1:2"}, {}, "one radio at a time"),
        ("", {"source": "null"}, {}, "null is a sink only"),
    ],
)
def test_a_fault_is_named_with_its_place(tmp_path, text, flags, environment, words):
    (tmp_path / "c.toml").write_text(text)
    with pytest.raises(InvalidValueError, match=words):
        settle_with_files(Config.load(tmp_path / "c.toml", flags, environment))


@pytest.mark.parametrize("flags", [{"token": "s3cret"}, {"no_auth": True}])
def test_another_address_takes_a_token_or_the_opt_out_and_leaves_the_taps_on_loopback(flags):
    assert Config.load(None, {"host": "0.0.0.0", **flags}, {}).zmq_host == "127.0.0.1"


@pytest.mark.parametrize("name", ["room.dat", "tables/room.dat", "./room"])
def test_a_model_file_of_any_extension_is_found_beside_the_configuration_and_by_a_flag(tmp_path, monkeypatch, name):
    def second_tap_db(file, **flags):
        config = Config.load(file, flags, {})
        return config.library().load(config.model).taps[1].power_db

    for folder, power_db in (("bench", -3), ("elsewhere", -9)):
        (tmp_path / folder / "tables").mkdir(parents=True)
        (tmp_path / folder / name).write_text(f"delay_ns,power_db\n0,0\n50,{power_db}\n")
    (file := tmp_path / "bench/fadeline.toml").write_text(f'model = "{name}"\n')
    monkeypatch.chdir(tmp_path / "elsewhere")
    assert (second_tap_db(file), second_tap_db(None, model=name)) == (-3, -9)
    monkeypatch.setenv("HOME", str(file.parent))
    Path("home.toml").write_text(f'model = "~/{name}"\n')
    assert second_tap_db(Path("home.toml")) == -3
    monkeypatch.chdir(file.parent)
    assert second_tap_db(Path(file.name)) == -3


def test_a_setting_that_cannot_be_off_says_so_in_the_users_words():
    with pytest.raises(
        InvalidValueError, match=r"gain_db: must be a number from -100 to 40 dB, not empty, off or null"
    ):
        Config.load(None, {"gain_db": "off"}, {})


@pytest.mark.parametrize("setting", ["source", "sink", "model"])
@pytest.mark.parametrize("name", ["./iqfifo", "run/12:30", "12:30.txt", "./null", "./-", "./usb:1", "./zmq:x"])
@pytest.mark.parametrize("folder", ["bench", "."])
def test_a_path_in_a_file_is_relative_to_that_file(tmp_path, monkeypatch, setting, name, folder):
    monkeypatch.chdir(tmp_path)
    Path(folder).mkdir(exist_ok=True)
    (file := Path(folder, "c.toml")).write_text(f'{setting} = "{name}"')
    config = Config.load(file, {}, {})
    assert Path(getattr(config, setting)).absolute() == tmp_path / folder / name
    assert names_a_file(config.model) if setting == "model" else getattr(Endpoints.of(config), setting) == "file"


def test_a_pipe_beside_the_file_needs_no_extension(tmp_path):
    os.mkfifo(tmp_path / "iqfifo")
    (tmp_path / "c.toml").write_text('source = "iqfifo"\nsink = "out"')
    config = Config.load(tmp_path / "c.toml", {}, {})
    assert (Endpoints.of(config).source, config.sink) == ("pipe", str(tmp_path / "out"))


@pytest.mark.parametrize(
    "name", ["radio", "SIM", "ofdm", "dot11a", "null", "-", "zmq:tcp://127.0.0.1:1", "ip:127.0.0.1", "usb:", "local:"]
)
def test_other_sources_and_sinks_are_not_paths(tmp_path, name):
    (tmp_path / "c.toml").write_text(f'source = "{name}"\nsink = "{name}"')
    config = Config.load(tmp_path / "c.toml", {}, {})
    assert config.source == config.sink == name


def window_ms(**flags):
    config = Config.load(None, {"mode": "cyclic", "sample_rate_hz": 2e6, "source": "dot11a"} | flags, {})
    return Wiring(config, Setup(config.channel(), Channel("A").model, config.radio_settings())).buffering.block_s * 1e3


@pytest.mark.parametrize("rate_hz", [8e3, 0.6e6, 2e6, 20e6])
def test_cyclic_mode_accepts_its_default_window_and_the_limit_that_it_names(rate_hz):
    default_ms = window_ms(sample_rate_hz=rate_hz)
    assert window_ms(sample_rate_hz=rate_hz, window_ms=default_ms) == default_ms
    with pytest.raises(InvalidValueError, match="window_ms: must be at most") as refusal:
        window_ms(sample_rate_hz=rate_hz, window_ms=2 * default_ms)
    limit_ms = float(re.search(r"at most ([\d.]+) ms", str(refusal.value))[1])
    assert window_ms(sample_rate_hz=rate_hz, window_ms=limit_ms) == pytest.approx(default_ms, rel=0.01)


def test_only_burst_mode_limits_the_window_to_500_ms():
    assert window_ms(window_ms=1000) == 1000
    with pytest.raises(InvalidValueError, match=r"window_ms: .*500 ms"):
        window_ms(mode="burst", window_ms=1000)


@pytest.mark.parametrize(("name", "length_us"), [("burst_min_us", 50_000), ("burst_gap_us", 10_000)])
def test_burst_lengths_are_checked_against_the_window_in_use(name, length_us):
    assert window_ms(**{name: length_us}) > 2000
    assert window_ms(**{name: length_us}, dwell_s=0.05) >= 2e-3 * length_us
    assert window_ms(**{name: 2500}, mode="burst", sample_rate_hz=20e6, window_ms=5) > 5
    for flags in ({"window_ms": 15}, {"window_ms": 15, "mode": "burst"}, {"sample_rate_hz": 250e6}):
        with pytest.raises(InvalidValueError, match=f"{name}: must be at most half"):
            window_ms(**{name: length_us} | flags)
