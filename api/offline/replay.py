"""`fadeline replay`."""

from dataclasses import replace

from api.offline.streams import OnProgress, Outcome, write_out
from api.setup import inputs
from emulator.base.errors import FadelineError
from emulator.base.schema import without_version
from emulator.control import replay
from emulator.control.versions import RECORDING_VERSION
from hw.files import formats
from hw.files.streams import ASSUMED_RATE


def replay_recording(recording: str, out: str, out_format: str | None, engine: str, on_progress: OnProgress) -> Outcome:
    """Apply to a recording's input the same fading and noise as when it was recorded."""
    with formats.open_reader(recording, channels=None) as reader:
        description = reader.description
        info = description.sigmf.get("global", {})
        version = info.get("fadeline:format_version", 1)
        without_version({"format_version": version}, recording, RECORDING_VERSION)
        log = replay.read_log(description.sigmf.get("annotations", []), recording)
        if not description.sample_rate_hz and isinstance(assumed := info.get(ASSUMED_RATE), float):
            description = replace(description, sample_rate_hz=assumed, rate_is_assumed=True)
        if not description.sample_rate_hz:
            raise FadelineError(f"{recording} does not give its sample rate")
        topology = replay.topology_of(description.sigmf["annotations"])
        if description.channels != topology.inputs:
            raise FadelineError(f"{recording} is damaged: it has {description.channels} channels, but is {topology}")
        blocks = replay.replay(log, reader.read, description.sample_rate_hz, engine)
        writer = formats.open_writer(out, replace(description, channels=topology.outputs), out_format)
        outcome = write_out(writer, blocks, reader.total, on_progress)
        return replace(outcome, notes=(*reader.notes, *inputs.notes_on_output(out, description, out_format)))
