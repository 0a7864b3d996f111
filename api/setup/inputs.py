"""Chooses a run's sample rate, carrier and full scale: from flags, a file's metadata, its name, or the defaults.

Also describes the output, and how it was made, for its metadata.
"""

from importlib.metadata import version
from typing import Any

from api.setup.config import Config
from emulator.base.errors import InvalidValueError
from emulator.base.limits import CARRIERS, SAMPLE_RATES
from emulator.base.schema import FORMAT_VERSION
from emulator.base.topology import SINGLE
from emulator.channel.core import Core
from hw.files import formats
from hw.files.names import rate_and_carrier
from hw.files.streams import Description


def settle(config: Config, name: str, stated: Description, speed_matters: bool = True) -> tuple[Config, list[str]]:
    """Also returns a note on each value that came from the file's name or is a default.

    A flag must agree with the metadata's sample rate. It overrides the metadata's carrier, and all that the name says.
    """
    given, notes = config.model_fields_set, []
    named_rate_hz, named_carrier_hz = rate_and_carrier(config.source)
    rate_hz, carrier_hz = stated.sample_rate_hz, stated.carrier_hz
    if rate_hz and "sample_rate_hz" in given and abs(rate_hz - config.sample_rate_hz) > 1:
        raise InvalidValueError(
            f"sample_rate_hz: {config.sample_rate_hz:.10g} contradicts {name}, whose metadata says "
            f"{rate_hz:.10g}; leave out --sample-rate, or correct the file"
        )
    if carrier_hz and named_carrier_hz and round(named_carrier_hz) % 2**32 == carrier_hz:
        carrier_hz = named_carrier_hz  # WAV has 32 bits for it

    found, from_name = {"sample_rate_hz": rate_hz} if rate_hz else {}, []
    for field, value, named in (
        ("sample_rate_hz", rate_hz, named_rate_hz),
        ("carrier_hz", carrier_hz, named_carrier_hz),
    ):
        if field in given or not (chosen := value or named):
            continue
        allowed = CARRIERS if field == "carrier_hz" else SAMPLE_RATES
        if field not in found and not allowed.low <= chosen <= allowed.high:
            notes.append(f"{name}: {_words(field, chosen)} is outside the channel's range, and is not used")
            continue
        found[field] = chosen
        if not value:
            from_name.append(_words(field, chosen))
        elif named and abs(named - value) > 1e-3 * value:
            notes.append(f"{name}: taking {_words(field, value)} from its metadata, against its name")
    if from_name:
        notes.append(f"{name}: taking {' and '.join(from_name)} from its name")
    config = config.parse(config.given() | found, name)

    flags = {"sample_rate_hz": "--sample-rate"} | ({"carrier_hz": "--carrier"} if speed_matters else {})
    if missing := [field for field in flags if field not in config.model_fields_set]:
        figures = " and ".join(_words(field, getattr(config, field)) for field in missing)
        notes.append(f"{name}: assuming {figures}, the default; give {' and '.join(flags[field] for field in missing)}")
    return config, notes


def facts_of(config: Config) -> Description:
    """Describes an output. A value that is only a default is not recorded as a fact."""
    given = config.model_fields_set
    carrier_hz = config.carrier_hz if "carrier_hz" in given else None
    is_assumed = "sample_rate_hz" not in given
    return Description(config.sample_rate_hz, carrier_hz, rate_is_assumed=is_assumed, channels=config.layout.outputs)


def notes_on_output(name: str, description: Description, sample_format: str | None) -> list[str]:
    if formats.extension_of(name) == ".wav" and description.rate_is_assumed:
        return [f"{name}: a WAV file must state a sample rate, so it has the assumed one"]
    if formats.belies(name, sample_format):
        written = formats.encoding_for(name, sample_format).name
        return [f"{name}: its extension stands for another format, so it will be misread without --format {written}"]
    return []


def _words(field: str, hertz: float) -> str:
    if field == "sample_rate_hz":
        return f"{hertz / 1e6:.10g} MS/s"
    return f"a carrier of {hertz / 1e9:.10g} GHz" if hertz >= 1e9 else f"a carrier of {hertz / 1e6:.10g} MHz"


def with_recipe(meta: dict[str, Any], core: Core) -> dict[str, Any]:
    """An input's metadata with this channel's settings. They replace those of an earlier pass through fadeline."""

    def foreign(fields: dict[str, Any]) -> dict[str, Any]:
        return {key: value for key, value in fields.items() if not key.startswith("fadeline:")}

    recipe = {
        "fadeline:format_version": FORMAT_VERSION,
        "fadeline:version": version("fadeline"),
        "fadeline:settings": core.state.settings.stored(),
        "fadeline:model": core.state.model.model_dump(mode="json"),
    }
    recipe |= {"fadeline:topology": str(core.topology)} if core.topology != SINGLE else {}
    annotations = [foreign(note) for note in meta.get("annotations", [])]
    return meta | {"global": foreign(meta.get("global", {})) | recipe, "annotations": annotations}
