"""The daemon's folder when the disk is full from the start, and when files are taken away."""

import contextlib
import resource
import shutil
import sqlite3

import pytest

from support.cli import invoke
from support.runs import ORIGIN_UTC_S, Simulation
from thrustd.core.errors import Refusal
from thrustd.core.samples import make_block
from thrustd.daemon.pipeline.events import AlarmEvent, CalibrationEvent, LossEvent, NoteEvent
from thrustd.daemon.store.folder import DataFolder
from thrustd.daemon.store.layout import list_runs
from thrustd.daemon.store.live_run import LiveRun
from thrustd.daemon.store.run import Run
from thrustd.daemon.store.run_writer import Batch, run_meta
from thrustd.daemon.store.unlogged import as_saved


@pytest.fixture(scope="module")
def tilted():
    return Simulation(scenario="tilt").run(25)


@contextlib.contextmanager
def no_room(size_bytes=0):
    before = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (size_bytes, before[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, before)


class Daemon:
    def __init__(self, data, simulation, raw_file_s=3600):
        self.folder, self._simulation = DataFolder(data), simulation
        self.previous, config = self.folder.previous_run(), simulation.config
        meta = run_meta(config, self.folder.persistent, ORIGIN_UTC_S)
        self.run = LiveRun(self.folder, self.folder.new_run_path(ORIGIN_UTC_S), config.setup, meta, raw_file_s)

    def write(self, second):
        self.folder.state.save(self._simulation.persistent.saved() if second == 1 else {})
        entries = [(second, "laser", make_block(0, second, [1.0, 2.0]))]
        readings = [each for each in self._simulation.readings if second < each.t_s <= second + 1]
        self.run.write_batch(Batch(second, entries, readings, second + 1.0))
        self.run.write_events([NoteEvent(second, {"text": "a", "operator": None})])
        return self

    def close(self):
        self.run.close({"t_s": 9.0, "clean": True})
        self.folder.close()


def earlier_folder(tmp_path, simulation, killed):
    daemon = Daemon(tmp_path / "first", simulation).write(1)
    copy = killed and shutil.copytree(tmp_path / "first", tmp_path / "killed")
    daemon.close()
    return copy or tmp_path / "first"


@pytest.mark.parametrize("room_bytes", [0, 20_000, 40_000])
@pytest.mark.parametrize("killed", [False, True])
def test_a_start_on_a_full_disk_has_its_latches_and_catches_up(tmp_path, tilted, killed, room_bytes):
    data = earlier_folder(tmp_path, tilted, killed)
    with no_room(room_bytes):
        daemon = Daemon(data, tilted)
        with pytest.raises((OSError, sqlite3.Error)):
            daemon.write(1)
    assert (daemon.folder.persistent, daemon.folder.damage) == (tilted.persistent, None)
    assert daemon.previous[1:] == (not killed, ORIGIN_UTC_S + (2 if killed else 9))
    assert [*data.rglob("*draft*"), *data.rglob("*.new")] == []
    with pytest.raises(Refusal, match="another thrustd"):
        DataFolder(data)
    daemon.write(1).close()
    first, second = map(Run, list_runs(data))
    with second:
        assert (first.meta["ended"]["clean"], len(second.seq_range())) == (not killed, 10)


def test_retries_on_a_full_disk_do_not_flood_the_daemons_log(tmp_path, tilted, caplog):
    first = Daemon(tmp_path / "first", tilted).write(1)
    first.folder.state.save(as_saved(first.run.path.name, [note := NoteEvent(1.5, {})]))
    data = shutil.copytree(tmp_path / "first", tmp_path / "killed")
    first.close()
    with no_room():
        daemon, said = Daemon(data, tilted), len(caplog.records)
        for _ in range(3):
            with pytest.raises((OSError, sqlite3.Error)):
                daemon.run.write_events([note])
    assert len(caplog.records) == said
    daemon.write(1).close()
    with Run(list_runs(data)[0]) as run:
        assert list(run.events([NoteEvent]))[-1] == note


def test_a_damaged_state_is_kept_once_there_is_room(tmp_path):
    (tmp_path / "state.sqlite").write_text("damaged")
    with no_room():
        folder = DataFolder(tmp_path)
    assert folder.persistent.latches["saved_state"].latched and not list(tmp_path.glob("state-*"))
    folder.state.save({})
    folder.close()
    assert [kept.read_text() for kept in tmp_path.glob("state-*")] == ["damaged"]


@pytest.mark.parametrize("killed", [False, True])
def test_the_gap_begins_where_the_run_ended_though_its_raw_files_are_archived(tmp_path, tilted, killed):
    data = earlier_folder(tmp_path, tilted, killed)
    shutil.rmtree(list_runs(data)[0] / "raw")
    with contextlib.closing(DataFolder(data)) as folder:
        assert folder.previous_run().last_utc_s == ORIGIN_UTC_S + (2 if killed else 9)


@pytest.mark.parametrize(
    ("taken", "samples", "readings"),
    [
        *((".", 2, 10), ("runs", 2, 10), ("runs/*", 2, 10), ("runs/*/run.sqlite", 4, 10)),
        *(("runs/*/raw", 2, 20), ("runs/*/raw/*.sqlite", 2, 20), ("state.sqlite", 4, 20)),
    ],
)
def test_what_is_taken_away_is_a_fault_and_is_made_anew(tmp_path, tilted, taken, samples, readings):
    daemon = Daemon(data := tmp_path / "data", tilted).write(1)
    assert daemon.folder.take_removal() is None
    (gone,) = [data] if taken == "." else data.glob(taken)
    gone.rename(tmp_path / "away")
    daemon.write(2)
    assert f"renamed at {gone.name}," in daemon.folder.take_removal() and daemon.folder.take_removal() is None
    with pytest.raises(Refusal, match="another thrustd"):
        DataFolder(data)
    daemon.close()
    with contextlib.closing(DataFolder(data)) as folder, Run(data) as run:
        assert (folder.persistent, folder.damage) == (tilted.persistent, None)
        assert (sum(len(chunk.value) for chunk in run.chunks()), len(run.seq_range())) == (samples, readings)
        stated = [(loss.data["samples"], loss.data["readings"]) for loss in run.events([LossEvent])]
        assert stated == ([] if taken == "state.sqlite" else [(4 - samples, 20 - readings)])
    if taken == "runs/*":
        with Run(tmp_path / "away") as run:
            assert len(run.seq_range()) == 10
        assert "removed during the run held 2 samples" in str(
            invoke("export", data, "--out", tmp_path / "a.csv", "--json")
        )


@pytest.mark.parametrize(
    ("taken", "stated"),
    [(["raw"], 10), (["raw/*4.sqlite"], 4), (["raw/*4.sqlite", "run.sqlite"], 4), (["raw"] * 2, 12)],
)
def test_the_samples_of_removed_raw_files_are_stated_once(tmp_path, tilted, taken, stated):
    daemon = Daemon(tmp_path / "data", tilted, raw_file_s=2)
    for second in range(1, 6):
        daemon.write(second)
    for second, pattern in enumerate(taken, 6):
        next(daemon.run.path.glob(pattern)).rename(tmp_path / f"away{second}")
        daemon.write(second)
    daemon.close()
    with Run(tmp_path / "data") as run:
        assert sum(loss.data["samples"] for loss in run.events([LossEvent])) == stated
        assert sum(len(chunk.value) for chunk in run.chunks()) == 2 * second - stated


def test_a_raw_file_whose_first_readings_failed_is_counted_from_its_start(tmp_path, tilted, monkeypatch):
    daemon = Daemon(tmp_path / "data", tilted, raw_file_s=2).write(1).write(2).write(3)
    with monkeypatch.context() as failing, pytest.raises(ZeroDivisionError):
        failing.setattr(daemon.run, "write_readings", lambda *_: 1 / 0)
        daemon.write(4)
    next(daemon.run.path.glob("raw/*4.sqlite")).rename(tmp_path / "away")
    daemon.write(4).close()
    with Run(tmp_path / "data") as run:
        assert sum(len(chunk.value) for chunk in run.chunks()) == 8 and not list(run.events([LossEvent]))


def test_a_run_that_is_made_anew_says_what_is_latched_and_the_calibration(tmp_path, tilted):
    daemon = Daemon(tmp_path, tilted).write(1)
    changes = ("a", "tripped", True), ("b", "tripped", True), ("a", "shelved", True), ("b", "reset", False)
    alarms = [AlarmEvent(1.5, dict(zip(("name", "change", "latched"), each, strict=True))) for each in changes]
    daemon.run.write_events([CalibrationEvent(1.1, {"slope": 1}), CalibrationEvent(1.2, {"slope": 2}), *alarms])
    shutil.rmtree(daemon.run.path)
    daemon.write(2).close()
    with Run(tmp_path) as run:
        said = list(run.events([AlarmEvent, CalibrationEvent]))
    assert said == [CalibrationEvent(1.2, {"slope": 2, "restored": True}), alarms[0]]


def test_a_folder_that_another_daemon_took_meanwhile_is_left_to_it(tmp_path, tilted):
    daemon = Daemon(data := tmp_path / "data", tilted).write(1)
    shutil.rmtree(data)
    with contextlib.closing(DataFolder(data)), pytest.raises(Refusal, match="another thrustd"):
        daemon.write(1)
    assert list_runs(data) == []
    daemon.write(2).close()
