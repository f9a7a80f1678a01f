import contextlib
import math
import sqlite3

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from support.runs import Simulation, simulated_run
from thrustd.core.errors import Refusal
from thrustd.core.samples import make_block
from thrustd.daemon.pipeline.commands import Note, StoppingReport
from thrustd.daemon.store import raw, retention
from thrustd.daemon.store.folder import DataFolder
from thrustd.daemon.store.run import Run

FLOATS = st.floats(width=64)
BLOCKS = st.lists(st.tuples(st.integers(0, 127), FLOATS, FLOATS), max_size=5).flatmap(
    lambda rows: st.builds(
        make_block, *(st.just([row[part] for row in rows]) for part in range(3)), st.integers(0, 10**9)
    )
)
ENTRIES = st.tuples(st.floats(0, 1e7), st.sampled_from("ab"), BLOCKS) | st.tuples(
    st.floats(0, 1e7), st.none(), st.sampled_from([StoppingReport(), Note(id=1, command="note", text="µ\n\0")])
)


def bits(entry):
    t_s, source, item = entry
    return t_s, source, item if source is None else ([part.tobytes() for part in item[:3]], item.lost)


@given(st.lists(ENTRIES, max_size=6))
def test_raw_data_comes_back_bit_for_bit(entries):
    restored = raw.decode(1, *raw.encode(entries, "ab")).entries("ab")
    assert list(map(bits, restored)) == list(map(bits, entries))


def test_a_run_is_read_while_it_is_written(tmp_path):
    simulation = Simulation(folder=tmp_path).run(10)
    with Run(tmp_path) as run:
        assert run.duration_s() == 10
        simulation.run(12)
        assert (run.duration_s(), len(run.seq_range(10.05, 11))) == (12, 10)
        t_s, distance_m, unit = run.channel("laser", 2, 4)
        assert (len(t_s), unit, round(distance_m.mean(), 5)) == (400, "m", 0.005)
    simulation.close()


def test_decimation_keeps_the_extremes(tmp_path):
    simulation = simulated_run(tmp_path, scenario="tour", duration_s=100)
    for points in (5, 50, 5000):
        with Run(tmp_path) as run:
            groups = run.envelope(points=points)
        assert len(groups) <= points + 1
        assert max(group.max_N for group in groups) == max(reading.budget.thrust_N for reading in simulation.readings)
        assert min(group.low_N for group in groups) == min(reading.budget.low_N for reading in simulation.readings)
        assert sum(group.invalid for group in groups) == sum(bool(reading.reasons) for reading in simulation.readings)


def test_a_newer_format_is_refused_and_left_alone(tmp_path):
    run_path = simulated_run(tmp_path, duration_s=2).run_path
    DataFolder(tmp_path).close()
    for file, opening in ((run_path / "run.sqlite", Run), (tmp_path / "state.sqlite", DataFolder)):
        with contextlib.closing(sqlite3.connect(file)) as connection:
            connection.execute("PRAGMA user_version = 99")
        with pytest.raises(Refusal, match="format 99, from a newer thrustd"):
            opening(tmp_path)
    assert not list(tmp_path.glob("*damaged*"))


def saved_state(tmp_path):
    persistent = Simulation(scenario="tilt").run(25).persistent
    with contextlib.closing(DataFolder(tmp_path)) as folder:
        folder.state.save(persistent.saved())
    return persistent, tmp_path / "state.sqlite"


def test_the_state_comes_back_as_it_was(tmp_path):
    persistent, _ = saved_state(tmp_path)
    with contextlib.closing(DataFolder(tmp_path)) as folder:
        assert (folder.persistent, folder.damage) == (persistent, None)


@pytest.mark.parametrize(
    "damage",
    [
        lambda data: b"",
        lambda data: data[: len(data) // 2],
        lambda data: np.random.default_rng(1).bytes(len(data)),
        lambda data: data.replace(b'"latched": true', b'"latched": 0   '),
        lambda data: data.replace(b"latches", b"latchez"),
    ],
)
def test_damaged_state_is_kept_and_never_reads_as_normal(tmp_path, damage):
    _, file = saved_state(tmp_path)
    file.write_bytes(damaged := damage(file.read_bytes()))
    for _ in range(2):
        with contextlib.closing(DataFolder(tmp_path)) as folder:
            simulation = Simulation(persistent=folder.persistent).run(12)
        assert all({"saved_state", "no_baseline"} <= set(reading.reasons) for reading in simulation.readings)
    assert [kept.read_bytes() for kept in tmp_path.glob("state-damaged-*.sqlite")] == [damaged]


def test_state_that_has_vanished_is_alarmed(tmp_path):
    simulated_run(tmp_path, duration_s=2)
    with contextlib.closing(DataFolder(tmp_path)) as folder:
        assert folder.persistent.latches["saved_state"].latched


def test_raw_files_are_split_whole_and_expire_only_when_old(tmp_path):
    run_path = simulated_run(tmp_path, duration_s=2).run_path
    folder = run_path / "raw"
    writer = raw.RawWriter(folder, ["daq"], file_s=10)
    for number, t_s in enumerate(range(10, 45), 2):
        writer.write(number, writer.pack([(t_s, "daq", make_block(0, t_s, 1.0))], t_s + 0.5))
    unfinished = {file.name.split(".")[0] for file in folder.glob("*.sqlite-*")}
    assert ([int(file.stem) for file in raw.raw_files(folder)], unfinished) == ([0, 10, 20, 30, 40], {"0000000040"})
    assert retention.expire_raw_files(tmp_path, run_path, 100, 45, math.inf) == []
    assert len(retention.expire_raw_files(tmp_path, run_path, 20, 45, math.inf)) == 2
    assert next(raw.read_chunks(folder)).arrived_s.tolist() == [20]
    writer.close()
