"""Records in SigMF metadata how an output was made."""

from importlib.metadata import version
from typing import Any

from emulator.base.schema import FORMAT_VERSION
from emulator.base.topology import SINGLE
from emulator.channel.core import Core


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
