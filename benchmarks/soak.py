"""The real daemon, stirred every 20 s until its memory is flat; tasks, threads and descriptors must be too."""

import math
import statistics
import sys
import tempfile
import time
from pathlib import Path

import psutil

from benchmarks.figures import own_memory_MB, report
from tests.support.brokers import Mosquitto
from tests.support.daemons import LiveStand
from thrustd.daemon.pipeline.points import MAX_OPEN_POINTS
from thrustd.daemon.store.run import Run

ROUND_S = 20.0
# Flat is no more than this between the means of two spans of rounds. Each spans whole raw files, as a file's cache
# fills and is freed with it.
FLAT_MB, FLAT_ROUNDS, RAW_FILE_ROUNDS = 0.2, 24, 6


def _stir(stand, broker):
    """What might leak: reconnections, a broker's restart, alarms and commands."""
    for name in stand.config.instruments:
        stand.rig.set_fault(name, "unplugged")
    stale = {f"stale_{name}" for name in stand.config.instruments}
    stand.mqtt.state("status", lambda status: stale <= set(status["latched"]))
    broker.stop()
    for name in stand.config.instruments:
        stand.rig.set_fault(name, None)
    broker.start()
    for name in stand.mqtt.wait_for("status", lambda status: status["online"])["latched"]:
        alarm = stand.mqtt.state(f"alarm/{name}", lambda alarm: not alarm["active"])
        assert stand.command("reset", alarm=name, occurrence=alarm["occurrence"])["ok"]
    stand.mqtt.wait_for("reading", lambda reading: reading["valid"])
    assert stand.command("point")["ok"]
    stand.mqtt.messages.clear()


def _fill_open_points(stand, daemon):
    """The daemon keeps its newest points for revision. Until it has all of those, it grows with no leak."""
    stand.mqtt.wait_for("reading", lambda reading: reading["valid"] and reading["low_N"] > 0)
    before_MB = own_memory_MB(daemon)
    for _ in range(MAX_OPEN_POINTS):
        assert stand.command("point", force=True)["ok"]
        stand.mqtt.messages.clear()
    print(f"{MAX_OPEN_POINTS} points took the memory from {before_MB:.1f} to {own_memory_MB(daemon):.1f} MB")


def _growth_MB(rows):
    if len(rows) < 2 * FLAT_ROUNDS:
        return math.inf
    memory_MB = [row[0] for row in rows[-2 * FLAT_ROUNDS :]]
    return statistics.fmean(memory_MB[FLAT_ROUNDS:]) - statistics.fmean(memory_MB[:FLAT_ROUNDS])


def main(most_minutes=120.0):
    with (
        tempfile.TemporaryDirectory() as name,
        Mosquitto(Path(name) / "broker") as broker,
        LiveStand(
            Path(name), {"storage": {"raw_file_duration": f"{RAW_FILE_ROUNDS * ROUND_S} s"}}, broker=broker
        ) as stand,
    ):
        stand.ready().rig.override(thrust_N=0.6)
        _fill_open_points(stand, daemon := psutil.Process(stand.process.pid))
        started_s, rows = time.monotonic(), []
        print("minute      MB  tasks  threads  descriptors")
        while _growth_MB(rows) > FLAT_MB and time.monotonic() - started_s < 60 * most_minutes:
            _stir(stand, broker)
            time.sleep(max(0, started_s + ROUND_S * (len(rows) + 1) - time.monotonic()))
            tasks = min(stand.mqtt.wait_for("status")["tasks"] for _ in range(3))
            rows.append((own_memory_MB(daemon), tasks, daemon.num_threads(), daemon.num_fds()))
            print(
                "{:6.1f}  {:6.2f}  {:5}  {:7}  {:11}".format((time.monotonic() - started_s) / 60, *rows[-1]), flush=True
            )
        assert stand.stop() == 0
        with Run(stand.data) as run:
            hours = run.duration_s() / 3600
            raw_MB, run_MB = (sum(f.stat().st_size for f in run.path.glob(part)) / 1e6 for part in ("raw/*", "run.*"))
    print(f"on disk: {raw_MB / hours:.0f} MB an hour of raw samples, {run_MB / hours:.0f} MB of readings and events")
    growth = [last - first for first, last in zip(rows[1][1:], rows[-1][1:], strict=True)]
    figure = "{:+} tasks, {:+} threads, {:+} descriptors".format(*growth)
    flat = report("growth from the second round on", figure, "flat", max(growth) <= 2)
    figure, target = f"{_growth_MB(rows):+.2f} MB", f"{FLAT_MB} MB"
    measure = f"memory in the last {FLAT_ROUNDS} rounds, against those before"
    return not (report(measure, figure, target, _growth_MB(rows) <= FLAT_MB) and flat)


if __name__ == "__main__":
    sys.exit(main(*map(float, sys.argv[1:])))
