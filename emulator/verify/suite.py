"""Runs all checks of one model."""

import itertools
from collections.abc import Callable

from emulator.base.limits import MAX_DOPPLER_HZ
from emulator.base.topology import SINGLE, Topology
from emulator.channel.channel import Channel
from emulator.channel.looping import LoopFader
from emulator.channel.settings import ChannelSettings
from emulator.channel.state import State
from emulator.fading.clock import Clock
from emulator.models.model import Model
from emulator.signals import ofdm
from emulator.verify.antennas import antenna_checks
from emulator.verify.changes import offset_checks, path_checks, shadowing_checks, with_fixed_paths
from emulator.verify.check import Check, Section
from emulator.verify.delay import delay_checks
from emulator.verify.doppler import doppler_checks
from emulator.verify.envelope import envelope_checks
from emulator.verify.link import error_rate_checks, has_closed_error_rate, noise_check
from emulator.verify.loops import loop_checks
from emulator.verify.sounder import RATE_HZ, Device, Maker, Process, sound, sound_taps
from emulator.verify.taps import tap_checks
from emulator.verify.theory import Theory

STAGES = 4
"""How often `verify_model` calls `on_stage`."""
_ERROR_RATE_SHARE = 0.1
"""The length of the error rate check, relative to the run. A symbol gives much more information than a pulse."""


def production(engine: str, seed: int) -> Device:
    """The public Channel, of which only `process` is used."""

    def make(model: Model, doppler_hz: float, snr_db: float | None) -> Process:
        return maker(engine, seed)(model, doppler_hz=doppler_hz, snr_db=snr_db, signal_dbfs=ofdm.LEVEL_DBFS).process

    return Device(make, Channel.delay_samples)


def maker(engine: str, seed: int) -> Maker:
    return lambda model, /, **settings: Channel(model, RATE_HZ, engine=engine, seed=seed, **settings)


def verify_settings(make: Maker, settings: ChannelSettings) -> list[Section]:
    """A section for each feature that is on, and does not depend on the model."""
    sections = []
    if settings.frequency_offset_hz:
        sections.append(Section("frequency offset", offset_checks(make, settings.frequency_offset_hz), is_model=False))
    if settings.shadowing_db:
        checks = shadowing_checks(make, settings.shadowing_db, settings.shadowing_distance_m)
        sections.append(Section("shadowing", checks, is_model=False))
    return sections


def further_checks(
    make: Maker, model: Model, cycles: float, topology: Topology, settings: ChannelSettings
) -> list[Check]:
    """The checks of changing paths and of several links."""
    checks = path_checks(make, model)
    if topology != SINGLE:
        spacing = settings.antenna_spacing_wavelengths
        checks += antenna_checks(make, with_fixed_paths(model), cycles, topology, settings.correlation, spacing)
    return checks


def looping(engine: str, seed: int, loop_cycles: float) -> Device:
    """The fader of cyclic mode."""

    def make(model: Model, doppler_hz: float, snr_db: float | None) -> Process:
        settings = ChannelSettings(doppler_hz=doppler_hz, snr_db=snr_db, seed=seed)
        state, numbers = State(settings, model, Clock(), ofdm.LEVEL_DBFS), itertools.count()
        fader = LoopFader(state, RATE_HZ, engine)
        return lambda x: fader.fade(x, state, number := next(numbers), number).y

    return Device(make, Channel.delay_samples, loop_cycles)


def verify_model(
    device: Device,
    model: Model,
    cycles: float,
    doppler_hz: float = MAX_DOPPLER_HZ,
    on_stage: Callable[[], None] = lambda: None,
) -> Section:
    model = with_fixed_paths(model)
    sounding = sound(device, model, doppler_hz, cycles)
    pulses = sounding.loop_pulses
    theory = Theory(model, doppler_hz, pulses / sounding.per_cycle if pulses else None)
    on_stage()
    checks = delay_checks(sounding, theory)
    checks += loop_checks(sounding, theory, pulses) if pulses else doppler_checks(sounding, theory)
    checks += envelope_checks(sounding, theory) if theory.is_ricean else []
    on_stage()
    checks += tap_checks(sound_taps(device, model, doppler_hz, cycles), theory, cycles)
    on_stage()
    checks.append(noise_check(device, theory))
    left_out = []
    if not theory.is_ricean:
        left_out.append("The envelope is not checked: its theory needs fading taps, and at most one LOS.")
    if has_closed_error_rate(theory):
        checks += error_rate_checks(device, Theory(model, MAX_DOPPLER_HZ), cycles * _ERROR_RATE_SHARE)
    else:
        left_out.append("The error rate is not checked: its theory needs delays within the guard, and at most one LOS.")
    on_stage()
    return Section(model.name, checks, " ".join(left_out))
