"""kill -9 at random moments, while alarms trip and commands arrive, and what must hold after each."""

import contextlib
import sqlite3
import time

from thrustd.core.quantities.display import ARCSEC_RAD
from thrustd.daemon.pipeline.events import AlarmEvent, GapEvent, ReplyEvent
from thrustd.daemon.store.layout import list_runs
from thrustd.daemon.store.run import Run

ALARM = "inclination_drift"
# No delay, so that the alarm trips and passes many times a run.
RESTLESS = {"limits": {"delay": "0 s", "uncertainty": None}, "measurement": {"window": "0.25 s"}}


def _stir(stand, random, until_s):
    while time.monotonic() < until_s:
        action, alarm = random.choice(["note", "lean", "level", "ack", "reset"]), stand.mqtt.newest[f"alarm/{ALARM}"]
        command = {"id": f"{random.random()}", "command": action}
        if action in ("lean", "level"):
            stand.rig.override(tilt_rad=4 * ARCSEC_RAD * (action == "lean"))
        elif action == "note":
            stand.mqtt.publish(command | {"text": "still here"})
        else:
            stand.mqtt.publish(command | {"alarm": ALARM, "occurrence": alarm["occurrence"]})
        time.sleep(min(random.uniform(0, 0.12), max(0, until_s - time.monotonic())))


def _check_store(stand, killed_utc_s):
    """Returns the seconds of samples that the kill cost."""
    with Run(stand.data) as run:
        for file in (*run.path.glob("**/*.sqlite"), stand.data / "state.sqlite"):
            with contextlib.closing(sqlite3.connect(f"file:{file}?mode=ro", uri=True)) as connection:
                assert connection.execute("PRAGMA integrity_check").fetchone() == ("ok",)
        return killed_utc_s - run.origin_utc_s - run.last_sample_s()


def _check_carried_on(stand, before, run_path, heard):
    status = stand.mqtt.state("status", lambda status: status.get("run", "") > run_path.name)
    with Run(run_path) as run:
        alarms = {event.data["name"]: event.data for event in run.events([AlarmEvent])}
        stored = [event.data for event in run.events([AlarmEvent, ReplyEvent])]
    for topic, payload in heard:
        transition = topic.startswith("alarm/") and payload.get("change") not in (None, "peak")
        if transition or (topic == "reply" and payload["ok"]):
            assert payload in stored, f"published but not stored: {payload}"
    with Run(stand.data) as run:
        memory, gap = run.first_state().saved(), next(run.events([GapEvent])).data
    assert (gap["clean"], gap["duration_s"] > 0) == (False, True)
    for name, alarm in alarms.items():
        # The state is saved first, so it may be one unpublished step ahead of the log, and never behind.
        restored = memory["latches"][name]
        progress = [(each["occurrence"], not each["latched"], each["acknowledged"]) for each in (alarm, restored)]
        assert progress[0] <= progress[1], f"{name} went back: {alarm}, then {restored}"
    assert status["zero_time"] == before["zero_time"]
    assert status["totals"]["impulse_Ns"] >= before["totals"]["impulse_Ns"] - 1.5 * 0.62
    assert status["totals"]["thrust_missing_s"] > before["totals"]["thrust_missing_s"]


def kill_repeatedly(stand, random, count):
    """`stand` is a ready LiveStand with the RESTLESS changes. Yields what each kill cost and put at stake."""
    stand.rig.override(thrust_N=0.6)
    stand.mqtt.state("status", lambda status: status["totals"]["impulse_Ns"] > 1)
    for _ in range(count):
        _stir(stand, random, time.monotonic() + random.uniform(0.3, 2.5))
        before, run_path = stand.mqtt.newest["status"], list_runs(stand.data)[-1]
        killed_utc_s = time.time()
        stand.kill()
        # When the disk is slow, a message goes out early and says so. Only the others promise anything.
        heard = [(topic, body) for topic, body in stand.mqtt.messages[stand.started_at :] if body.get("stored", True)]
        lost_s = _check_store(stand, killed_utc_s)
        if random.random() < 0.2:  # once more, during start-up
            stand.start()
            time.sleep(random.uniform(0, 2.5))
            stand.kill()
        stand.start().first_reading()
        _check_carried_on(stand, before, run_path, heard)
        transitions = sum(topic.startswith("alarm/") and "change" in payload for topic, payload in heard)
        yield lost_s, transitions, sum(topic == "reply" and payload["ok"] for topic, payload in heard)
