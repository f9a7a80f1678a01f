"""A thousand simulated hours with restarts, zeros and points, and a day of full-rate samples, through the store."""

import argparse
import contextlib
import statistics
import sys
import tempfile
import time
import zlib
from functools import cache
from pathlib import Path

import numpy as np
import psutil

from benchmarks.figures import best_s, own_memory_MB, report
from tests.support.campaigns import wait
from tests.support.cli import invoke
from tests.support.runs import ORIGIN_UTC_S, Simulation
from thrustd.cli.simulation.demo import THRUST_N, demo_config
from thrustd.core.samples import Block
from thrustd.daemon.formats import to_stored
from thrustd.daemon.pipeline.commands import Point, Zero
from thrustd.daemon.pipeline.events import AlarmEvent, GapEvent, StartEvent
from thrustd.daemon.pipeline.pipeline import Pipeline
from thrustd.daemon.results.points import best_points
from thrustd.daemon.store.folder import DataFolder
from thrustd.daemon.store.record import Record
from thrustd.daemon.store.run import Run
from thrustd.daemon.store.run_writer import Batch, RunWriter, run_meta

MINUTE_S, LIVE_FLUSH_S, RUN_HOURS, GAP_S = 60.0, 0.5, 10, 5.0
DEFAULT_RATE_HZ, SLOW_RATE_HZ, DEFAULT_EVERY = 10, 1, 5  # one run in five has the default rate
SAMPLINGS = {
    "sparse": {"rates_Hz": {"daq": 4.0, "laser": 2.0, "inclinometer": 2.0, "flow": 2.0}, "block_s": 0.5},
    "full": {"rates_Hz": {"daq": 20.0, "laser": 2000.0, "inclinometer": 5.0, "flow": 5.0}, "block_s": 0.02},
}
# Each hour has a point in one minute, and in the next a pause with a zero.
POINT_MINUTE, PAUSE_MINUTE = 28, 29
SHUT_DOWN_S, COMMAND_S, IGNITION_S = 2.0, 10.0, 50.0


@cache
def _minutes(sampling):
    """A minute of steady firing and one with a pause, as the pipeline took them; and a zeroed stand's memory."""
    simulation, entries = Simulation(**SAMPLINGS[sampling]).run(20), []
    memory, feed = simulation.persistent.saved("baseline", "calibrations"), simulation.pipeline.feed
    simulation.run(4 * MINUTE_S)  # until the shunt is warm
    simulation.pipeline.feed = lambda *entry: (entries.append(entry), feed(*entry))
    wait(simulation.run(5 * MINUTE_S + SHUT_DOWN_S), IGNITION_S - SHUT_DOWN_S, thrust_N=0.0)
    wait(simulation, MINUTE_S - IGNITION_S, thrust_N=THRUST_N)
    return [
        [
            (t_s - at_s, name, block._replace(t_s=block.t_s - at_s))
            for t_s, name, block in entries
            if 0 <= t_s - at_s < MINUTE_S
        ]
        for at_s in (4 * MINUTE_S, 5 * MINUTE_S)
    ], memory


class _WearRun:
    """One run, from the state on disk. It is written a minute at a time, but while the cost of a write is measured."""

    def __init__(self, path, sampling, rate_Hz, origin_utc_s):
        config = demo_config({"measurement": {"rate": f"{rate_Hz} Hz", "zero_duration": "30 s"}})
        (self._firing, self._pausing), memory = _minutes(sampling)
        if not path.exists():
            with contextlib.closing(DataFolder(path)) as folder:
                folder.state.save(memory)
        self._folder = folder = DataFolder(path)
        previous, meta = folder.previous_run(), run_meta(config, folder.persistent, origin_utc_s)
        self._readings, self._events = [], [StartEvent(0.0, {"notes": [], "damage": folder.damage})]
        self._pipeline = Pipeline(
            config.setup, folder.persistent, origin_utc_s, self._readings.append, self._events.append
        )
        self._events += self._pipeline.opening_events(0.0)
        if previous:
            self._events.append(GapEvent(0.0, {"run": previous.name, "clean": previous.clean, "duration_s": GAP_S}))
            self._pipeline.count_gap(GAP_S)
        self._writer = RunWriter(folder.new_run_path(origin_utc_s), config.setup, meta)
        self.minutes = self._batches = self.checksum = self.samples = 0

    def minute(self, flush_s=MINUTE_S):
        """Returns the processor time of each write."""
        start_s, entries, times_s = self.minutes * MINUTE_S, [], []
        due_s, named = start_s + flush_s, {"id": self.minutes}
        command = {POINT_MINUTE: Point(command="point", **named), PAUSE_MINUTE: Zero(command="zero", **named)}.get(
            self.minutes % 60
        )
        for t_s, name, (channel, block_s, value, _) in self._pausing if isinstance(command, Zero) else self._firing:
            if start_s + t_s > due_s:
                times_s.append(self._write(entries, due_s))
                entries, due_s = [], due_s + flush_s
            entries.append((start_s + t_s, name, Block(channel, block_s + start_s, value)))
            self._pipeline.feed(*entries[-1])
            if command and t_s > COMMAND_S:
                entries.append((start_s + t_s, None, command))
                self._pipeline.command(start_s + t_s, command)
                command = None
        self.minutes += 1
        return [*times_s, self._write(entries, self.minutes * MINUTE_S)]

    def _write(self, entries, until_s):
        self._pipeline.advance(until_s)
        self._batches += 1
        started_s = time.process_time()
        self._writer.write_batch(Batch(self._batches, entries, self._readings, until_s))
        took_s = time.process_time() - started_s
        if self._events:
            self._folder.state.save(self._folder.persistent.saved())
            self._writer.write_events(self._events)
        del self._readings[:], self._events[:]
        blocks = [block for _, name, block in entries if name]
        t_s, value = (np.concatenate([block[part] for block in blocks] or [[]]) for part in (1, 2))
        self.checksum, self.samples = zlib.crc32(value, zlib.crc32(t_s, self.checksum)), self.samples + len(value)
        return took_s

    def until(self, hours):
        while self.minutes < hours * 60 - 1:
            self.minute()
        write_s = statistics.median(self.minute(LIVE_FLUSH_S))
        return {"memory, MB": own_memory_MB(psutil.Process()), "one live write, ms": 1e3 * write_s}

    def close(self):
        self.totals = self._folder.persistent.totals
        self._folder.state.save(self._folder.persistent.saved())
        self._writer.close({"t_s": self.minutes * MINUTE_S, "clean": True, "totals": to_stored(self.totals)})
        self._folder.close()


def _costs_of_use(path):
    def restart():
        with contextlib.closing(DataFolder(path)) as folder:
            assert folder.previous_run().clean and folder.persistent.baseline and folder.new_run_path(0)

    def plot():
        with Record(path, all_runs=True) as record:
            assert len(record.envelope()) > 500

    def export():
        span = "--all-runs", "--from", "4 h", "--to", "5 h"
        rows = invoke("export", path, "--out", path / "hour.csv", *span, "--json").json["rows"]
        assert rows == 3600 * DEFAULT_RATE_HZ + 1

    names = "opening for a restart, ms", "the data for a plot of all runs, ms", "an export of one hour, ms"
    times_s = best_s(restart, plot, export, repeats=5, clock=time.process_time)
    return {name: 1e3 * time_s for name, time_s in zip(names, times_s, strict=True)}


def _flat(early, late, hours):
    for name in early:
        # What opens every run grows with their number, but must stay quick.
        limit = 1.1 * early[name] if "MB" in name else max(2 * early[name], 1000 * ("write" not in name))
        figure = f"{early[name]:.4g} at {hours / 10:g} h, {late[name]:.4g} at {hours:g} h"
        yield report(name, figure, f"at most {limit:.4g}", late[name] <= limit)


def _readings(path, hours):
    runs, stages = hours // RUN_HOURS, []
    for number in range(runs):
        rate_Hz = SLOW_RATE_HZ if number % DEFAULT_EVERY else DEFAULT_RATE_HZ
        run = _WearRun(path, "sparse", rate_Hz, ORIGIN_UTC_S + number * (RUN_HOURS * 3600 + GAP_S))
        costs = run.until(RUN_HOURS)
        run.close()
        print(f"{(number + 1) * RUN_HOURS} h", end="\r", file=sys.stderr, flush=True)
        if number + 1 in (max(runs // 10, 1), runs):
            stages.append(costs | _costs_of_use(path) | {"memory, MB": own_memory_MB(psutil.Process())})
    yield from _flat(stages[0], stages[-1], hours)
    with Record(path, all_runs=True) as record:
        alarms, points = list(record.events([AlarmEvent])), [point.data for point in best_points(record)]
        readings = sum(group.readings for group in record.envelope())
    yield report(f"alarms in {runs} runs and {readings:,} readings", len(alarms), "none", not alarms)
    sound = sum(each["valid"] and each["revision"] and each["low_N"] < THRUST_N < each["high_N"] for each in points)
    yield report("valid points, closed by their zero, that hold the truth", sound, hours, sound == hours)
    true_Ns = THRUST_N * hours * (3600 - IGNITION_S + SHUT_DOWN_S)
    error_Ns, U_Ns = run.totals.impulse_Ns - true_Ns, run.totals.U_impulse_Ns
    figure = f"off by {error_Ns / true_Ns:.3%}, with {run.totals.starts} starts"
    yield report("the total impulse", figure, f"within its {U_Ns / true_Ns:.2%}", abs(error_Ns) < U_Ns)


def _raw(path, hours):
    wear = _WearRun(path, "full", DEFAULT_RATE_HZ, ORIGIN_UTC_S)
    early, late = wear.until(hours / 10), wear.until(hours)
    wear.close()
    checksum = 0
    with Run(path) as run:
        for chunk in run.chunks():
            checksum = zlib.crc32(chunk.value, zlib.crc32(chunk.t_s, checksum))
    files = len(list(run.path.glob("raw/*")))
    yield report(f"{wear.samples:,} raw samples", f"{files} files", "read back bit for bit", checksum == wear.checksum)
    yield from _flat(early, late, hours)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--hours", type=int, default=1000, help="of readings, in runs of ten; 1,000 take 5 GB")
    parser.add_argument("--raw-hours", type=int, default=24)
    options = parser.parse_args()
    met = []
    for part, hours in ((_raw, options.raw_hours), (_readings, options.hours)):
        with tempfile.TemporaryDirectory() as name:
            met += part(Path(name) / "data", hours) if hours else []
    return 0 if all(met) else 1


if __name__ == "__main__":
    sys.exit(main())
