"""`fadeline bench`."""

from api.cli import options as o
from api.cli.output import print_table, progress_bar
from api.setup.config import Config, typed
from emulator import Channel

_SECONDS = 0.4
_COMFORTABLE = 2.0
"""Times real time: capture, transmit and taps need the rest."""


@o.settings("model", "doppler_hz", "topology", "sample_rate_hz", "block_size", "engine", "data_dir")
def bench(flags: o.Flags) -> None:
    """Measure what this host sustains, on one core with noise on."""
    from emulator.verify.speed import samples_per_second

    config = Config.parse(typed(flags))
    library = config.library()
    cases = [
        (library.load(name), doppler)
        for name in ([config.model] if "model" in flags else ["A", "C", "E"])
        for doppler in ([config.max_doppler_hz] if "doppler_hz" in flags else [52.0, 5000.0])
    ]
    rows = []
    with progress_bar("measuring") as show:
        for each, doppler in cases:
            channel = Channel(
                each,
                config.sample_rate_hz,
                engine=config.engine,
                topology=config.topology,
                doppler_hz=doppler,
                snr_db=20,
                signal_dbfs=-15,
            )
            rate_hz = samples_per_second(channel.process, config.block_size or 16384, _SECONDS, config.layout.inputs)
            times = rate_hz / config.sample_rate_hz
            verdict = "yes" if times >= _COMFORTABLE else "barely" if times >= 1 else "no"
            rows.append((each.name, f"{doppler:g}", channel.engine, f"{rate_hz / 1e6:.1f}", f"{times:.1f}×", verdict))
            show(len(rows), len(cases))
    sustains = f"sustains {config.sample_rate_hz / 1e6:g} MS/s"
    print_table([("model", "Doppler (Hz)", "engine", "MS/s", "real time", sustains), *rows])
