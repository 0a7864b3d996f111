"""Keeps the channel, the radio's settings and the stream's state in the data directory, for `--resume`."""

import hashlib
import json
import os
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Annotated, Any

from pydantic import StrictBool, StrictStr

from api.ipc.messages import Setup
from api.setup.config import Config
from api.setup.endpoints import Endpoints
from emulator.base.atomic import write_whole, writing_to
from emulator.base.documents import read_document
from emulator.base.errors import FadelineError, InvalidValueError
from emulator.base.inputs import guarding_inputs
from emulator.base.limits import CARRIERS
from emulator.base.schema import FORMAT_VERSION, Schema, without_version
from emulator.channel.settings import ChannelSettings
from emulator.channel.state import check_fit
from emulator.models.files import names_a_file
from emulator.models.model import Model
from hw import radios
from hw.settings import RadioSettings


class _Kept(Schema):
    configuration: StrictStr
    """A digest of the configuration."""
    channel: dict[str, Any]
    model: Model
    radio: RadioSettings
    streaming: StrictBool
    serial: StrictStr | None
    calibrated_hz: Annotated[float | None, replace(CARRIERS, nullable=True)] = None
    calibration_without_rate_gain: StrictBool = False
    """Files without this have `tx_full_scale_dbm` as it is at the configured sample rate."""


class LastRun:
    """Each port and radio has a file of its own, because several daemons may share a data directory."""

    def __init__(self, config: Config, configured: Setup) -> None:
        self._uri = Endpoints.of(config).uri
        self.path = config.data_dir / "resume" / f"{config.port}-{_digest(self._uri)[:8]}.json"
        self._config, self._configured = config, configured
        # A new token is no reason to turn the transmitter back up.
        given = config.model_dump(mode="json", exclude_unset=True, exclude={"token", "resume"})
        from_file = names_a_file(config.model)
        self._configuration = _digest([given, configured.model.model_dump(mode="json") if from_file else None])
        self._kept: Setup | None = None
        self._outcome = self._problem = ""

    @property
    def notes(self) -> list[str]:
        return [note for note in (self._outcome, self._problem) if note]

    def setup(self) -> Setup:
        """The settings to start with."""
        if not self._config.resume:
            return self._configured
        with guarding_inputs(inherits=False):  # this file may be overwritten later
            setup = self._kept_setup() if self.path.exists() else self._configured
        try:
            self._write(probe := self.path.with_suffix(".probe"), setup)
            probe.unlink(missing_ok=True)
        except FadelineError as error:  # so the last run may not have kept its last changes either
            self._outcome = f"settings cannot be kept for --resume, so the stream began stopped: {error}"
            return replace(setup, streaming=False)
        return setup

    def _kept_setup(self) -> Setup:
        try:
            kept = self._read()
            if kept.configuration != self._configuration:
                self._outcome = "the configuration has changed, so the last run's settings are not resumed"
                return self._configured
            channel = ChannelSettings().changed(kept.channel)
            check_fit(kept.model, channel, self._config.sample_rate_hz)
        except FadelineError as error:  # the file may have said that the transmitter was off, or very weak
            self._outcome = f"the last run's settings cannot be resumed, so the stream began stopped: {error}"
            with suppress(OSError):
                self.path.replace(self.path.with_suffix(".damaged"))
            return replace(self._configured, streaming=False)
        self._outcome = f"resumed the last run's settings, from {self.path}"
        radio = kept.radio
        if radio.tx_full_scale_dbm is not None and not kept.calibration_without_rate_gain:
            gain_db = radios.driver(self._uri).rate_gain_db(self._config.sample_rate_hz)
            radio = radio.model_copy(update={"tx_full_scale_dbm": radio.tx_full_scale_dbm - gain_db})
        return Setup(channel, kept.model, radio, kept.streaming, kept.serial, kept.calibrated_hz)

    def keep(self, setup: Setup) -> None:
        """Without `resume`, a run that has changed nothing leaves no file where there was none."""
        channel = self._configured.channel.model_copy(update={"model": self._configured.model.name})
        is_as_configured = setup == replace(self._configured, channel=channel, serial=setup.serial)
        if setup == self._kept or (is_as_configured and not (self._config.resume or self.path.exists())):
            return
        try:
            self._write(self.path, setup)
            self._kept, self._problem = setup, ""
        except FadelineError as error:
            self._kept = None
            self._problem = f"a restart will not resume these settings: {error}" if self._config.resume else ""
            with suppress(OSError):  # truncating needs no space, and an empty file starts the stream stopped
                os.truncate(self.path, 0)

    def _write(self, path: Path, setup: Setup) -> None:
        document = {
            "format_version": FORMAT_VERSION,
            "configuration": self._configuration,
            "channel": setup.channel.stored(),
            "model": setup.model.model_dump(mode="json"),
            "radio": setup.radio.model_dump(),
            "streaming": setup.streaming,
            "serial": setup.serial,
            "calibrated_hz": setup.calibrated_hz,
            "calibration_without_rate_gain": True,
        }
        with writing_to(path):
            path.parent.mkdir(parents=True, exist_ok=True)
        write_whole(path, json.dumps(document).encode())

    def _read(self) -> _Kept:
        if not isinstance(document := read_document(self.path), dict):
            raise InvalidValueError(f"{self.path}: must be a JSON object")
        return _Kept.parse(without_version(document, str(self.path)), str(self.path))


def _digest(value: object) -> str:
    return hashlib.sha256(json.dumps(value, sort_keys=True).encode()).hexdigest()
