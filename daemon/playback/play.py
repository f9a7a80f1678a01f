"""Runs a driver on a wire trace, and gathers what comes out."""

import asyncio
import contextlib
import logging
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from thrustd.core.errors import Refusal
from thrustd.core.samples import Block, Floats
from thrustd.daemon.config.instruments import Instrument, read_instrument
from thrustd.daemon.playback.loop import PlaybackClock, PlaybackLoop
from thrustd.daemon.playback.tape import Departure, Tape
from thrustd.daemon.playback.trace_file import TraceFile, read_trace
from thrustd.drivers.driver import Driver, Identity, InstrumentError, warnings_of
from thrustd.drivers.links.player import PLAYER, OffTheTrace, Player
from thrustd.drivers.registry import driver_class

OPEN_TIMEOUT_S = 60.0
CLOSE_TIMEOUT_S = 2.0
# A trace has whole milliseconds, so a request that goes by the clock may come some polls earlier or later.
MAX_SHIFT_S = 3.0


class NotPlayable(Refusal):
    """The driver does not work through thrustd's links alone."""


@dataclass
class Playback:
    """Each of `errors`, `departures` and `notes` starts with its place in the trace, as FILE:LINE."""

    instrument: Instrument
    identities: list[Identity] = field(default_factory=list)
    blocks: list[Block] = field(default_factory=list)
    errors: list[str] = field(default_factory=list)
    departures: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)

    @property
    def lost(self) -> int:
        return sum(block.lost for block in self.blocks)

    def samples(self, channel: str) -> tuple[Floats, Floats]:
        """Seconds since the instrument's first line, and values in the driver's unit; NaN where invalid."""
        names = [each.name for each in self.instrument.options.channel_list()]
        if channel not in names:
            raise Refusal(f"{self.instrument.name} has no channel {channel!r}; it has {', '.join(names)}")
        if not self.blocks:
            return np.empty(0), np.empty(0)
        index, t_s, value = (np.concatenate([block[part] for block in self.blocks]) for part in range(3))
        return t_s[mine := index == names.index(channel)], value[mine]


def play_back(trace: str | PathLike[str], instrument: str, table: Mapping[str, Any]) -> Playback:
    """Play one instrument of a trace. `table` is its [instruments.NAME] table. Call it outside any event loop."""
    return play(read_trace(Path(trace)), read_instrument(instrument, dict(table)))


def play(trace: TraceFile, instrument: Instrument) -> Playback:
    name, known = instrument.name, sorted({*trace.drivers, *trace.stretches})
    if name not in known:
        raise Refusal(f"the trace has no instrument {name!r}; it has {', '.join(known) or 'none'}")
    if (recorded := trace.drivers.get(name, instrument.driver)) != instrument.driver:
        raise Refusal(f"the trace's {name} has the driver {recorded}, and the configuration's has {instrument.driver}")
    found = Playback(instrument)
    try:
        with asyncio.Runner(loop_factory=PlaybackLoop) as runner:
            runner.run(_play_stretches(trace, found))
    except OffTheTrace as error:
        raise NotPlayable(f"{name} ({instrument.driver}) cannot be played back: {error}") from None
    return found


async def _play_stretches(trace: TraceFile, found: Playback) -> None:
    stretches, loop = trace.stretches.get(found.instrument.name, []), asyncio.get_running_loop()
    assert isinstance(loop, PlaybackLoop)
    origin_utc_s = next((stretch.lines[0].utc_s for stretch in stretches if stretch.lines), None)
    if origin_utc_s is None:
        found.notes.append(
            "no bytes are recorded: its link did not open, it sent nothing, or its driver writes no trace"
        )
    clock = PlaybackClock(0.0, origin_utc_s or 0.0, loop=loop)
    for stretch in stretches:
        if stretch.follows_break:
            found.notes.append(f"{stretch.follows_break}; the connection is played up to here")
        PLAYER.set(player := Player(clock))
        tape = Tape(stretch, player, clock, found.instrument.interval_s)
        while not tape.finished:
            began = tape.position
            with _log_as_notes(tape):
                await _play_connection(tape, player, found)
            if tape.position == began:
                tape.notes.append(f"{stretch.lines[began].place} to {stretch.lines[-1].place}: not played")
                break
        found.notes += tape.notes
        _add_departures(tape.departures, found)


@contextlib.contextmanager
def _log_as_notes(tape: Tape) -> Iterator[None]:
    """On the terminal, a driver's warning would seem to be about an instrument that is connected now."""

    class Noting(logging.Handler):
        def emit(self, record: logging.LogRecord) -> None:
            tape.notes.append(f"{tape.place}: the driver logs: {record.getMessage()}")

    logger = logging.getLogger("thrustd.drivers")
    logger.addHandler(handler := Noting(logging.WARNING))
    try:
        yield
    finally:
        logger.removeHandler(handler)


async def _play_connection(tape: Tape, player: Player, found: Playback) -> None:
    instrument, ended = found.instrument, tape.begin()
    driver = driver_class(instrument.driver)(instrument.options, player.clock, tape.hear)
    if not player.links_made:
        raise OffTheTrace
    reading = asyncio.create_task(_read(driver, tape, found))
    await asyncio.wait([reading, ended], return_when=asyncio.FIRST_COMPLETED)
    without_error = reading.cancel()
    with contextlib.suppress(asyncio.CancelledError):
        await reading
    found.notes += [f"{tape.place}: the driver warns: {warning}" for warning in warnings_of(driver)]
    tape.enter("closing")
    with contextlib.suppress(TimeoutError):
        await asyncio.wait_for(driver.close(), CLOSE_TIMEOUT_S)
    tape.enter("closed")
    player.receivers.clear()
    if without_error and not tape.finished and not tape.departures:
        tape.notes.append(f"{tape.place}: the connection ends with no error in its bytes, as when a cable is pulled")


async def _read(driver: Driver[Any], tape: Tape, found: Playback) -> None:
    try:
        async with asyncio.timeout(OPEN_TIMEOUT_S):
            found.identities.append(await driver.open())
        tape.enter("reading")
        while True:
            found.blocks.append(await driver.read())
    except OffTheTrace:
        raise
    except (InstrumentError, TimeoutError) as error:
        found.errors.append(f"{tape.place}: {tape.excuse}{str(error) or 'no answer'}")
    except Exception as error:  # the very bug that was reported, perhaps
        found.errors.append(f"{tape.place}: the driver failed: {error!r}")


def _add_departures(departures: list[Departure], found: Playback) -> None:
    """A request that is missing in one place and extra close by has only moved."""
    kept: list[Departure] = []
    moved: list[str] = []
    for departure in departures:
        twins = (
            other
            for other in kept[-64:]
            if other.request == departure.request
            and other.kind != departure.kind
            and abs(other.t_s - departure.t_s) <= MAX_SHIFT_S
        )
        if twin := next(twins, None):
            kept.remove(twin)
            moved.append(twin.place)
        else:
            kept.append(departure)
    found.departures += [f"{departure.place}: {departure.text}" for departure in kept]
    if moved:
        found.notes.append(
            f"{moved[0]}: from here on, {len(moved)} requests came a little earlier or later than recorded"
        )
