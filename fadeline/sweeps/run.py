"""Runs a sweep: each curve from its lowest SNR up, and each point until it is sure enough."""

import hashlib
import logging
import os
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack
from dataclasses import dataclass, is_dataclass, replace
from functools import partial
from importlib.metadata import version
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from emulator.base.atomic import check_writable, write_whole
from emulator.base.errors import InvalidValueError
from emulator.base.inputs import guarding_inputs
from emulator.base.limits import DEFAULT_SAMPLE_RATE_HZ
from emulator.channel.state import check_fit
from emulator.loop.realtime import usable_cores
from emulator.models.library import Library
from emulator.signals.dot11a.rates import SAMPLE_RATE_HZ, check_sample_rate
from emulator.signals.dot11a.settings import TrafficSettings
from fadeline.client import Client
from fadeline.sweeps.journal import Journal
from fadeline.sweeps.live import Counters, Live
from fadeline.sweeps.offline import Bench, Decoder, Packets, ReferenceDecoder, counting
from fadeline.sweeps.plan import Curve, ModelLike, Options, curves_of, listed, snrs_of
from fadeline.sweeps.points import Count, Point

Counts = Callable[[Curve, float], Iterator[Count]]
File = str | os.PathLike[str] | None
_LEAST_GAP_US = 1
"""In a channel of 20 MHz."""


def _ignore(*_: object) -> None:
    pass


@dataclass(frozen=True)
class Watcher:
    """What to call as a sweep goes on."""

    point: Callable[[Point], None] = _ignore
    progress: Callable[[float, int], None] = _ignore
    """With the points that are done, or not needed; and their total."""
    note: Callable[[str], None] = logging.getLogger("fadeline").warning


@guarding_inputs()
def sweep(
    models: ModelLike | Iterable[ModelLike],
    snrs_db: float | Iterable[float],
    *,
    rate_mbps: float | Iterable[float] | None = None,
    packet_bytes: int = TrafficSettings().packet_bytes,
    gap_us: float = TrafficSettings().gap_us,
    channel_width_hz: float | None = None,
    packets: int | None = None,
    receiver: Decoder | None = None,
    signal: ArrayLike | None = None,
    signal_packets: int | None = None,
    sample_rate_hz: float = DEFAULT_SAMPLE_RATE_HZ,
    counters: Counters | None = None,
    fader: Client | None = None,
    packets_per_frame: int | None = None,
    csv: File = None,
    html: File = None,
    resume: bool = True,
    jobs: int | None = None,
    engine: str = "auto",
    watcher: Watcher | None = None,
    **settings: Any,
) -> list[Point]:
    """The packet error rate on each model at each SNR; docs/sweeps.md explains the arguments."""
    options = Options.parse({name: value for name, value in locals().items() if name in Options.model_fields})
    if counters and (receiver or signal is not None):
        raise InvalidValueError("counters: are for radios behind a daemon; give no receiver or signal with them")
    if not counters and (fader or packets_per_frame):
        raise InvalidValueError("fader and packets_per_frame are for counters")
    if not counters and (between := settings.keys() & {"correlation", "antenna_spacing_wavelengths"}):
        raise InvalidValueError(f"{min(between)}: is between links, and an offline sweep has one")
    if signal is None and signal_packets:
        raise InvalidValueError("signal_packets: is for a signal of your own")
    if (is_own := bool(counters) or signal is not None) and len(listed(rate_mbps)) > 1:
        raise InvalidValueError("rate_mbps: only labels packets of your own, so give one")
    traffic, watcher = {"packet_bytes": packet_bytes, "gap_us": gap_us}, watcher or Watcher()
    modem = TrafficSettings.parse(traffic | {"channel_width_hz": channel_width_hz})
    if width_hz := modem.channel_width_hz:  # only then, so that the resume files of earlier releases still match
        traffic, settings = traffic | {"channel_width_hz": width_hz}, {"snr_bandwidth_hz": width_hz} | settings
        check_sample_rate(options.sample_rate_hz, width_hz)
    plan, snrs = curves_of(models, rate_mbps, traffic, settings, Library(), bool(counters), is_own), snrs_of(snrs_db)
    csv_file, html_file = (Path(path) if path else None for path in (csv, html))
    check_writable(csv_file, html_file)
    whose = counters or receiver
    conditions: dict[str, object] = {
        "receiver": _name_of(whose),
        "packets": "your own" if is_own else f"{packet_bytes} bytes",
    }
    own, rate_hz = None, options.sample_rate_hz
    least_gap_us = _LEAST_GAP_US * SAMPLE_RATE_HZ / (width_hz or SAMPLE_RATE_HZ)
    if signal is not None:
        judge = None if receiver else ReferenceDecoder(options.engine, rate_hz, width_hz)
        x = np.ascontiguousarray(signal, np.complex64)
        own = Packets.found_in(x, options.sample_rate_hz, options.signal_packets, judge, modem.shortest_gap_us)
        for note in own.notes:
            watcher.note(note)
    elif not counters and modem.gap_us < least_gap_us:
        raise InvalidValueError(f"gap_us: must be {least_gap_us:g} or more, since each packet's fade begins in the gap")

    with ExitStack() as stack:
        if counters:
            fader = fader or stack.enter_context(Client())
            live = Live(fader, counters, options.packets_per_frame, watcher.note)
            check_sample_rate(live.status.sample_rate_hz, width_hz or 0)
            plan = [live.checked(curve) for curve in plan]
            stack.enter_context(live.daemon)
            counts: Counts = partial(live.counts, packets=options.packets)
            rate_hz = (status := fader.status()).sample_rate_hz
            conditions |= {"mode": status.mode, "topology": status.topology, "sample_rate_hz": rate_hz}
        else:
            counts = _offline(stack, plan, own, receiver, options)
        if width_hz:
            conditions |= {"channel_width_hz": width_hz, "sample_rate_hz": rate_hz}
        conditions |= _settings_of(plan)
        digest = own and hashlib.sha256(own.x.data).hexdigest()
        basis = [conditions, _code_of(whose), traffic, digest, options.model_dump(exclude={"jobs", "engine"})]
        models_used = {curve.name: curve.model and curve.model.model_dump() for curve in plan}
        journal = Journal(csv_file, html_file, basis, models_used, resume)
        if journal.spares_csv:
            watcher.note(f"{csv_file} has other results, and is replaced only when this sweep has finished")
        if journal.kept or journal.is_of_another:
            resuming = f"resuming with {len(journal.kept)} points of an interrupted sweep; --no-resume starts afresh"
            watcher.note(resuming if journal.kept else "starting afresh: the interrupted sweep had other conditions")
        points = _measure(plan, snrs, counts, options.packets, watcher, journal)

    if html_file:
        from fadeline.sweeps.report import as_html  # matplotlib is slow to import

        reference_hz = rate_hz if width_hz else DEFAULT_SAMPLE_RATE_HZ
        dropped = _not_for_reference(rate_hz != reference_hz)
        plain = options.model_copy(update={"packets": None, "sample_rate_hz": reference_hz})
        reference = _reference(plan, snrs, plain, dropped, watcher) if whose else []
        if reference:
            words = f"packets of {packet_bytes} bytes, and the same settings at {reference_hz / 1e6:g} MS/s"
            left_out = ", ".join(sorted(dropped & plan[0].given.keys()))
            conditions["the reference"] = f"{words} but for {left_out}" if left_out else words
        write_whole(html_file, as_html(points, reference, {"fadeline": version("fadeline")} | conditions))
    journal.finish(points)
    return points


def _measure(
    plan: list[Curve], snrs: list[float], counts: Counts, packets: int | None, watcher: Watcher, journal: Journal | None
) -> list[Point]:
    points: list[Point] = []
    kept = {(point.model, point.rate_mbps, point.snr_db): point for point in (journal.kept if journal else ())}
    for number, curve in enumerate(plan):
        for done, snr_db in enumerate(snrs, number * len(snrs)):
            if not (point := kept.get((curve.name, curve.rate_mbps, snr_db))):
                total = Count()
                for count in counts(curve, snr_db):
                    total += count
                    watcher.progress(done + min(total.packets / packets if packets else 0, 1), len(plan) * len(snrs))
                    if not packets and total.is_enough:
                        break
                point = total.point(curve.name, snr_db, curve.rate_mbps, curve.traffic.channel_width_hz)
            points.append(point)
            if journal:
                journal.keep(points)
            watcher.point(point)
            if not (packets or point.errors):
                break
    return points


def _offline(
    stack: ExitStack, plan: list[Curve], own: Packets | None, decoder: Decoder | None, options: Options
) -> Counts:
    """A user's receiver runs one at a time unless `jobs` is given: it may use a port or a file of its own."""
    for curve in plan:
        assert curve.model
        check_fit(curve.model, curve.settings(0), options.sample_rate_hz)
    count = stack.enter_context(counting(options.jobs or (1 if decoder else usable_cores())))
    rate_hz = options.sample_rate_hz
    decoder = decoder or ReferenceDecoder(options.engine, rate_hz, plan[0].traffic.channel_width_hz)

    def counts(curve: Curve, snr_db: float) -> Iterator[Count]:
        assert curve.model
        bench = Bench(own or curve.traffic.traffic_at(rate_hz), decoder, rate_hz, options.engine)
        return count(bench, curve.settings(snr_db), curve.model, options.packets)

    return counts


def _reference(
    plan: list[Curve], snrs: list[float], options: Options, dropped: set[str], watcher: Watcher
) -> list[Point]:
    if not plan[0].rate_mbps:
        watcher.note("the report has no reference curves: give the 802.11a rate to compare with")
        return []
    plan = [replace(curve, given={key: curve.given[key] for key in curve.given.keys() - dropped}) for curve in plan]
    with ExitStack() as stack:
        counts = _offline(stack, plan, None, None, options)
        return _measure(plan, snrs, counts, None, Watcher(progress=watcher.progress), None)


def _not_for_reference(has_other_rate: bool) -> set[str]:
    """Settings that are of the user's signal, and not of the channel."""
    scaled = {"delay_scale", "snr_bandwidth_hz"} if has_other_rate else set()
    return {"signal_dbfs", "frozen"} | scaled


def _settings_of(plan: list[Curve]) -> dict[str, object]:
    """Where the curves differ in one, each curve's."""
    found: dict[str, object] = {}
    for name in sorted({name for curve in plan for name in curve.given}):
        values = {curve.name: curve.given.get(name) for curve in plan}
        texts = (f"{model}: {value:.4g}" for model, value in values.items() if value is not None)
        found[name] = plan[0].given[name] if len(set(map(repr, values.values()))) == 1 else "; ".join(texts)
    return found


def _code_of(receiver: object) -> object:
    """Functions of one name, as all lambdas are, differ by this; and so does one command on two forms of file."""
    if is_dataclass(receiver):
        return repr(receiver)
    code = getattr(receiver, "__code__", None)
    return code and (
        code.co_code.hex(),
        code.co_names,
        [each for each in code.co_consts if not isinstance(each, type(code))],
    )


def _name_of(receiver: object) -> str:
    return "the 802.11a reference" if receiver is None else getattr(receiver, "__qualname__", None) or str(receiver)
