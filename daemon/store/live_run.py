"""The daemon's own run: made as soon as the disk allows, and made anew if it is taken away."""

import logging
import sqlite3
from collections import Counter
from collections.abc import Sequence
from pathlib import Path

from thrustd.core.stand.setup import Setup
from thrustd.daemon.pipeline.events import (
    AlarmEvent,
    AnyEvent,
    CalibrationEvent,
    GapEvent,
    InstrumentEvent,
    LossEvent,
    StartEvent,
)
from thrustd.daemon.pipeline.records import Json
from thrustd.daemon.store import durable
from thrustd.daemon.store.database import Database, is_disk_trouble, open_for_writing, seal
from thrustd.daemon.store.folder import DataFolder
from thrustd.daemon.store.layout import RAW_FOLDER, RUN_FILE, RUN_VERSION
from thrustd.daemon.store.raw import raw_files
from thrustd.daemon.store.run_writer import Batch, RunWriter

log = logging.getLogger(__name__)


class LiveRun(RunWriter):
    """A write raises for as long as the run cannot be made, and the recorder tries it again."""

    def __init__(self, folder: DataFolder, path: Path, setup: Setup, meta: Json, raw_file_s: float) -> None:
        self._folder, self._written, self._until_s = folder, Counter[str](), 0.0
        self._taken_away = False
        # When the newest raw file began, and the samples before it; and those that were stated as removed.
        self._raw_file: tuple[Path | None, float, int] = None, 0.0, 0
        self._removed_samples = 0
        self._opening: dict[tuple[str, str], AnyEvent] = {}  # what a run that is made anew must say again
        super().__init__(path, setup, meta, raw_file_s)

    def _begin(self) -> None:
        try:
            self._database()
        except (OSError, sqlite3.Error) as error:
            if not is_disk_trouble(error):
                raise
            log.error("the run cannot be stored yet (%s); measuring begins all the same", error)

    def _database(self) -> Database:
        if self._connection and self._connection.moved:
            self._folder.note_removal(self.path / RUN_FILE)
            seal(self._connection)
            self._connection, self._taken_away = None, True
        if self._connection is None:
            self._folder.make_ready()
            if not (self.path / RUN_FILE).exists():
                self._create(self._make_up_for_removal() if self._taken_away else [])
            durable.sync(self.path.parent)  # an earlier try may have failed just after the renaming
            self._connection = open_for_writing(self.path / RUN_FILE, RUN_VERSION)
        return self._connection

    def _make_up_for_removal(self) -> list[AnyEvent]:
        lost: Json = {what: self._written[what] for what in ("samples", "readings", "events")}
        lost["events"] -= len(self._opening)
        if raw_files(self.path / RAW_FOLDER):
            lost["samples"] = self._removed_samples
        else:  # what is left begins here, with the present calibration, totals and test
            self._removed_samples = lost["samples"]
            self._meta["memory"] = self._folder.state.values()
            if known := self._opening.get(key := (CalibrationEvent.kind, "")):
                self._opening[key] = CalibrationEvent(known.t_s, known.data | {"restored": True})
        return sorted([*self._opening.values(), self._loss(lost, 0.0)], key=lambda event: event.t_s)

    def _loss(self, lost: Json, from_s: float) -> LossEvent:
        log.error("the run no longer holds %s", lost)
        return LossEvent(self._until_s, lost | {"from_s": from_s, "to_s": self._until_s, "removed": 1})

    def _state_raw_removal(self) -> None:
        _, from_s, before = self._raw_file
        samples = self._written["samples"] - self._removed_samples
        if raw_files(self.path / RAW_FOLDER):
            samples = min(samples, self._written["samples"] - before)
        else:
            from_s = 0.0
        if samples:
            self.write_events([self._loss({"samples": samples, "readings": 0, "events": 0}, from_s)])
            self._removed_samples += samples

    def write_batch(self, batch: Batch) -> None:
        moved = self._raw.moved_file()  # first, so that a removal of the whole run is not counted twice
        with self._turn:
            self._database()
        if moved:
            self._folder.note_removal(moved)
            self._state_raw_removal()
            self._raw.close()
        try:
            super().write_batch(batch)
        finally:  # the raw file may have changed, even if the readings then failed
            if moved or self._raw.file != self._raw_file[0]:
                self._raw_file = self._raw.file, self._until_s, self._written["samples"]
        self._written.update(samples=batch.samples, readings=len(batch.readings))
        self._until_s = batch.until_s

    def write_events(self, events: Sequence[AnyEvent]) -> None:
        super().write_events(events)
        with self._turn:
            self._written.update(events=len(events))
            for event in events:
                if isinstance(event, StartEvent | GapEvent | CalibrationEvent):
                    self._opening[event.kind, ""] = event
                elif isinstance(event, InstrumentEvent):
                    self._opening[event.data["state"], event.data["name"]] = event
                elif isinstance(event, AlarmEvent) and not event.data["latched"]:
                    self._opening.pop((event.kind, event.data["name"]), None)
                elif isinstance(event, AlarmEvent) and event.data["change"] not in ("shelved", "unshelved"):
                    self._opening[event.kind, event.data["name"]] = event
