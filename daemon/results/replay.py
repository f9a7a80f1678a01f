"""Sends an earlier run's raw samples and commands through the pipeline again."""

import bisect
import math
from collections import defaultdict, deque
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import Literal

from thrustd.core.errors import Refusal
from thrustd.core.measurement.averaging_interval import MIN_WINDOWS
from thrustd.core.stand.setup import Setup
from thrustd.daemon.pipeline.commands import MAX_DURATION_S, Point, Zero, from_journal
from thrustd.daemon.pipeline.events import (
    AlarmEvent,
    AmendmentData,
    AnyEvent,
    CalibrationEvent,
    CalibrationStepsEvent,
    CommandEvent,
    PointEvent,
    ProcedureEvent,
    ReplyEvent,
    ZeroEvent,
)
from thrustd.daemon.pipeline.persistent_state import PersistentState
from thrustd.daemon.pipeline.pipeline import Pipeline
from thrustd.daemon.pipeline.procedures.context import LEFT_OUT, Hindsight
from thrustd.daemon.pipeline.records import Reading
from thrustd.daemon.pipeline.shots import Stretch
from thrustd.daemon.results.points import best_points
from thrustd.daemon.results.rework import Rework, calibration_corrected, correct_memory, rebound
from thrustd.daemon.store.raw import Entry
from thrustd.daemon.store.record import Record, Segment
from thrustd.daemon.store.run import Run

# Marks the commands that the replay adds.
ADDED = "replay:"
# Points that the live run did not take are numbered from here.
FIRST_ADDED_NUMBER = 200_001
SAME_MOMENT_S = 60.0
_MEASURING = ("zero", "point", "calibrate", "import_calibration")
_UNMEASURED = ("test_start", "test_end", "note")


@dataclass
class Replay:
    """`play` sends the readings and events to the two listeners, and tells the third the fraction done."""

    setup: Setup
    origin_utc_s: float | None  # None if the recording has no date
    duration_s: float
    play: Callable[[Callable[[Reading], None], Callable[[AnyEvent], None], Callable[[float], None]], None]
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    # The events of those kinds that came after it, and still hold for it.
    later: Callable[[Sequence[type[AnyEvent]]], Iterable[AnyEvent]] = lambda kinds: ()
    amendments: Mapping[int, list[AmendmentData]] = field(default_factory=dict)  # by the point's number


class _LiveRun(Hindsight):
    """What the live run's log says that the replay should keep to: its latches, and its points' numbers."""

    def __init__(self, run: Run, skipped_s: Sequence[float], keeps_calibration: bool) -> None:
        self._alarms = deque(run.events([AlarmEvent]))
        self._latched = {name for name, state in run.first_state().latches.items() if state.latched}
        self._adoptions_s, self._skipped_s = adoptions_s(run), skipped_s
        self._keeps_calibration = keeps_calibration
        # When it took the average for a zero, a point or a calibration's step.
        self._stretch_ends_s = {event.t_s for event in run.events([ZeroEvent, CalibrationStepsEvent])}
        # By the time of the command that took each.
        self.numbers: dict[float, int] = {}
        began_s = None
        kinds: list[type[AnyEvent]] = [ProcedureEvent, PointEvent]
        for event in run.events(kinds):
            if isinstance(event, PointEvent):
                self.numbers[event.t_s if began_s is None else began_s] = event.data["number"]
                self._stretch_ends_s.add(event.t_s)
                continue
            if event.data["state"] == "waiting" and "problem" not in event.data:
                self._stretch_ends_s.add(event.t_s)
            if event.data["state"] in ("done", "failed"):
                began_s = None
            elif began_s is None:
                began_s = event.t_s
        self.pipeline: Pipeline | None = None
        self.asked_s, self.next_added = math.nan, FIRST_ADDED_NUMBER

    def latched_at(self, t_s: float) -> set[str]:
        while self._alarms and self._alarms[0].t_s <= t_s:
            alarm = self._alarms.popleft().data
            (self._latched.add if alarm["latched"] else self._latched.discard)(alarm["name"])
        return self._latched

    def leaves_out(self, kind: Literal["zero", "calibration"]) -> bool:
        assert self.pipeline is not None
        now_s, procedure = self.pipeline.now_s, self.pipeline.dispatcher.procedure
        nearest_s = min(self._adoptions_s, key=lambda t_s: abs(t_s - now_s), default=None)
        added = procedure is not None and str(procedure.id).startswith(ADDED)
        return (kind == "calibration" and self._keeps_calibration) or (nearest_s in self._skipped_s and not added)

    def accepted_live(self) -> bool:
        assert self.pipeline is not None
        return any(abs(t_s - self.pipeline.now_s) < SAME_MOMENT_S for t_s in self._adoptions_s)

    def averaged_live(self) -> bool:
        assert self.pipeline is not None
        return self.pipeline.now_s in self._stretch_ends_s

    def point_number(self, next_number: int) -> int:
        if self.asked_s in self.numbers:
            return self.numbers.pop(self.asked_s)
        self.next_added += 1
        return self.next_added - 1


def adoptions_s(run: Run) -> list[float]:
    """When its zeros and calibrations were finished."""
    events = run.events([ZeroEvent, CalibrationEvent])
    return [event.t_s for event in events if not event.data.get("restored")]


def _skipped(record: Record, rework: Rework) -> dict[Path, list[float]]:
    made = [(part, t_s) for part in record.parts() for t_s in adoptions_s(part.run)] if rework.skipped_s else []
    found = defaultdict(list)
    for wanted_s in rework.skipped_s:
        near = sorted(made, key=lambda each: abs(each[1] + each[0].offset_s - wanted_s))
        if not (near and abs(near[0][1] + near[0][0].offset_s - wanted_s) <= SAME_MOMENT_S):
            nearest = f"; the nearest was at {near[0][1] + near[0][0].offset_s:.1f} s" if near else ""
            raise Refusal(f"--skip {wanted_s:g}: no zero or calibration was finished within a minute of then{nearest}")
        found[near[0][0].run.path].append(near[0][1])
    return found


def _added(record: Record, rework: Rework) -> dict[Path, list[Entry]]:
    """Zeros and points over stretches, as the commands that would have taken them."""
    found: dict[Path, list[Entry]] = defaultdict(list)
    for name, model, spans in (("zero", Zero, rework.zeros_s), ("point", Point, rework.points_s)):
        for start_s, end_s in spans:
            flag = f"--{name} {start_s:g}:{end_s:g}"
            parts = [part for part in record.parts(start_s, end_s) if part.run.seq_range(*part.span_s)]
            if len(parts) != 1:
                raise Refusal(f"{flag} {'spans a restart' if parts else f'lies outside {record.title}'}")
            with parts[0].run as run:
                averaging = (rework.config.setup if rework.config else run.setup).averaging
                first_s, last_s = (t_s - parts[0].offset_s for t_s in parts[0].reach_s())
            least_s = averaging.span_s + MIN_WINDOWS * averaging.window_s
            if not least_s <= last_s - first_s <= MAX_DURATION_S:
                raise Refusal(f"{flag} must last from {least_s:.3g} s to {MAX_DURATION_S:.0f} s")
            # Each window waits for the next reading, so that fewer fit than the duration says.
            step_s = math.ceil(averaging.window_s * run.setup.rate_Hz - 1e-9) / run.setup.rate_Hz
            duration_s = max((last_s - first_s - averaging.span_s) // step_s, 1) * averaging.window_s
            labelled = {"label": f"{start_s:g} s to {end_s:g} s"} if name == "point" else {}
            command = {"id": f"{ADDED} {flag}", "command": name, "duration_s": duration_s, "force": True} | labelled
            found[run.path].append((first_s, None, model.model_validate(command)))
    return found


def _kept_in_the_log(run: Run, after_s: float, before_s: float) -> list[Entry]:
    """Of the commands in a stretch with no raw samples, those that need none."""
    events = (event for event in run.events([CommandEvent], after_s, before_s) if after_s < event.t_s < before_s)
    return [(each.t_s, None, from_journal(each.data)) for each in events if each.data.get("command") in _UNMEASURED]


def _search_at_once(run: Run, pipeline: Pipeline, stretch: Stretch) -> None:
    from thrustd.daemon.results.shots.search import search

    pipeline.shots.record(stretch, search(run, pipeline.estimator, stretch))


class Player:
    """Plays a record's runs, in order. Each begins with the memory that the replay of the one before has left."""

    def __init__(self, record: Record, rework: Rework) -> None:
        self._rework, self._skipped, self._added = rework, _skipped(record, rework), _added(record, rework)
        self._memory: PersistentState | None = None
        self._live: _LiveRun | None = None
        self._next_added = FIRST_ADDED_NUMBER
        self._refused_live, self._ended, self._offset_s = set[str](), set[str](), 0.0
        self.warnings: list[str] = []

    def _warn(self, text: str) -> None:
        self.warnings += [text] * (text not in self.warnings)

    def setup_for(self, run: Run) -> Setup:
        if self._rework.config is None:
            return run.setup
        setup, lacking = rebound(self._rework.config.setup, run.setup)
        if lacking:
            self._warn(f"channel {', '.join(lacking)} is left out where it was not recorded")
        return setup

    def memory_for(self, run: Run) -> PersistentState:
        setup, memory = self.setup_for(run), self._memory
        if memory is None or run.lost_state:
            memory = run.first_state()
            if self._rework.config:
                memory.adapt_to(run.setup)
                correct_memory(memory, run.setup, setup)
        if setup.calibration and calibration_corrected(setup, run.setup):
            self._warn(
                "the configuration's calibration holds throughout; any that was made meanwhile only gives a zero"
            )
            if memory.calibrations[-1:] != [setup.calibration]:
                memory.add(setup.calibration)
        return memory

    def _entries(self, run: Run, end_s: float, offset_s: float) -> Iterator[list[Entry]]:
        added, expected, reached_s = sorted(self._added.get(run.path, []), key=lambda entry: entry[0]), 1, 0.0
        for chunk in run.chunks(end_s=end_s):
            entries = chunk.entries(list(run.setup.sources))
            if chunk.number != expected:
                self._warn(
                    f"raw samples are missing after {reached_s + offset_s:.1f} s (archived, expired or lost), "
                    "so from there on the replay differs from the live run"
                )
                yield _kept_in_the_log(run, reached_s, entries[0][0] if entries else reached_s)
            expected, reached_s = chunk.number + 1, entries[-1][0] if entries else reached_s
            while added and added[0][0] <= reached_s:
                bisect.insort(entries, added.pop(0), key=lambda entry: entry[0])
            yield entries
        if not run.meta.get("ended", {"clean": True})["clean"]:  # a kill keeps its last commands out of the raw files
            late = [event for event in run.events([CommandEvent], end_s) if event.t_s > end_s]
            yield [(event.t_s, None, from_journal(event.data)) for event in late]

    def play(self, segment: Segment, pipeline: Pipeline, progress: Callable[[float], None]) -> None:
        """`pipeline` is made of `setup_for` and `memory_for` its run."""
        run, end_s, changed = segment.run, segment.run.last_sample_s(), self._rework.config is not None
        live = self._live = _LiveRun(
            run, self._skipped.get(run.path, ()), calibration_corrected(pipeline.setup, run.setup)
        )
        live.pipeline, live.next_added, pipeline.context.hindsight = pipeline, self._next_added, live
        refusals = map(_refusal_in, run.events([ProcedureEvent, ReplyEvent]))
        self._refused_live, self._offset_s = {refusal[0] for refusal in refusals if refusal}, segment.offset_s
        pipeline.shots.search = partial(_search_at_once, run, pipeline)
        for text in pipeline.notices if changed else ():
            self._warn(text)
        for entries in self._entries(run, end_s, segment.offset_s):
            for t_s, source, item in entries:
                if source is None:
                    pipeline.command(t_s, item)
                elif source in pipeline.setup.sources:
                    pipeline.feed(t_s, source, item)
            latched = live.latched_at(pipeline.now_s)
            pipeline.reset_passed([name for name in pipeline.alarms.latched if name not in latched])
            progress(min(pipeline.now_s / max(end_s, 1e-9), 1.0))
        pipeline.advance(end_s)
        if live.numbers:
            self._warn(f"the replay does not give point {', '.join(map(str, live.numbers.values()))}")
        self._warn_of_unfinished(run, bool(live.numbers))
        self._memory, self._next_added = pipeline.persistent, live.next_added

    def _warn_of_unfinished(self, run: Run, points_named: bool) -> None:
        """Those whose last samples are lost, or which a longer window leaves waiting, are never refused."""
        for event in run.events([ProcedureEvent]):
            name, kind = str(event.data["id"]), event.data["kind"]
            if event.data["state"] == "done" and name not in self._ended and not (kind == "point" and points_named):
                ended_s = event.t_s + self._offset_s
                self._warn(f"the replay does not finish the {kind} command that ended live at {ended_s:.0f} s")
        self._ended.clear()

    def hear(self, event: AnyEvent) -> None:
        """Of each event that the replay gives."""
        live = self._live
        if isinstance(event, CommandEvent) and live and live.pipeline and not live.pipeline.dispatcher.procedure:
            live.asked_s = event.t_s
        if isinstance(event, ProcedureEvent) and event.data["state"] == "done":
            self._ended.add(str(event.data["id"]))
        if refusal := _refusal_in(event):
            name, kind, error = refusal
            self._ended.add(name)
            if name.startswith(ADDED):
                raise Refusal(f"{name.removeprefix(ADDED).strip()}: {error}")
            if name not in self._refused_live and error != LEFT_OUT:
                self._warn(
                    f"a {kind} command that succeeded live is refused at {event.t_s + self._offset_s:.0f} s: {error}"
                )


def _refusal_in(event: AnyEvent) -> tuple[str, str, str] | None:
    """The id, the command and the cause, if a zero, a calibration or a point came to nothing."""
    if isinstance(event, ProcedureEvent) and event.data["state"] == "failed":
        return str(event.data["id"]), event.data["kind"], event.data["error"]
    if isinstance(event, ReplyEvent) and not event.data["ok"] and event.data.get("command") in _MEASURING:
        return str(event.data["id"]), event.data["command"], event.data["error"]
    return None


def require_raw_samples(run: Run) -> None:
    if not run.last_sample_s():
        where = "replay its source instead" if "source" in run.meta else "were its raw files archived?"
        raise Refusal(f"{run.path} holds no raw samples; {where}")


def replay_of_run(record: Record, rework: Rework) -> Replay:
    """Of a whole run. With nothing reworked, it gives the very readings and alarms that the run gave live."""
    run, first = record.last, Player(record, rework)
    require_raw_samples(run)
    setup, warnings = first.setup_for(run), list[str]()

    def play(
        on_reading: Callable[[Reading], None], on_event: Callable[[AnyEvent], None], progress: Callable[[float], None]
    ) -> None:
        player = Player(record, rework)

        def hear(event: AnyEvent) -> None:
            player.hear(event)
            on_event(event)

        pipeline = Pipeline(setup, player.memory_for(run), run.origin_utc_s, on_reading, hear)
        player.play(record.segments[0], pipeline, progress)
        warnings.extend(player.warnings)

    replay = Replay(setup, run.origin_utc_s, run.last_sample_s(), play, warnings=warnings)
    # What came later closes this run's points only if they are still the live ones.
    later = (lambda kinds: record.events_after(run, kinds)) if rework == Rework() else replay.later
    stored = [point.data for point in best_points(record)]
    if cut := [str(point["number"]) for point in stored if "cut" in point]:
        warnings.append(f"point {', '.join(cut)} was cut afterwards, and is cut again only with --into")
    return replace(replay, later=later, amendments={point["number"]: point.get("amendments", []) for point in stored})
