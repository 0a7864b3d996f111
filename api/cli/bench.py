"""`fadeline bench`."""

from api.cli import host
from api.cli import options as o
from api.cli.output import print_table, printable, progress_bar
from api.setup.config import Config, typed
from emulator import Channel

_CHANNEL_S, _STREAM_S = 0.3, 1.5


@o.settings("model", "doppler_hz", "topology", "sample_rate_hz", "block_size", "engine", "data_dir")
def bench(flags: o.Flags) -> None:
    """Measure the speed of this host with noise on: the channel alone on one core, and the whole stream."""
    from api.daemon.trial import trial_worker, watch
    from api.ipc.messages import ChangeChannel
    from emulator.verify.speed import samples_per_second

    config = Config.parse(typed(flags))
    library, rate_hz = config.library(), config.sample_rate_hz
    cases = [
        (library.load(name), doppler_hz)
        for name in ([config.model] if "model" in flags else ["A", "C", "E"])
        for doppler_hz in ([config.max_doppler_hz] if "doppler_hz" in flags else [52.0, 5000.0])
    ]
    channels = [
        Channel(model, rate_hz, engine=config.engine, topology=config.topology, doppler_hz=doppler_hz, **host.NOISY)
        for model, doppler_hz in cases
    ]
    rows, problems = [], []
    with (
        progress_bar("measuring") as show,
        host.trial_radio(config) as (radio, no_board),
        trial_worker(Config.parse(typed(flags) | host.NOISY | {"radio": radio})) as worker,
    ):
        for (model, doppler_hz), channel in zip(cases, channels, strict=True):
            worker.stop_stream()
            alone_hz = samples_per_second(channel.process, config.block_size or 16384, _CHANNEL_S, config.layout.inputs)
            worker.request(ChangeChannel({"doppler_hz": doppler_hz}, model))
            worker.start_stream(worker.stops)
            result = watch(worker, _STREAM_S)
            alone = f"{alone_hz / 1e6:.1f}", f"{alone_hz / rate_hz:.1f}×"
            whole = f"{result.cores:.2f}", f"{result.busiest:.0%}", result.verdict
            rows.append((model.name, f"{doppler_hz:g}", channel.engine, *alone, *whole))
            if result.problem:
                problems.append(f"{model.name} at {doppler_hz:g} Hz: {result.problem}")
            show(len(rows), len(cases))
    headings = "model", "Doppler (Hz)", "engine", "MS/s", "real time", "cores", "load"
    print_table([(*headings, f"sustains {rate_hz / 1e6:g} MS/s"), *rows])
    radio_used = f"without a radio's transfers, since {no_board}" if no_board else "with a virtual board on this host"
    print(f"\nMS/s and real time are for the channel alone, on one core. The rest is for the stream, {radio_used}.")
    for problem in problems:
        print(printable(problem))
