"""One daemon starts on a full disk, and then has its folders taken away."""

import os
import resource
import shutil
import sys
from urllib.request import urlopen

from support.brokers import wait_until
from support.daemons import LiveStand, patient
from thrustd.core.quantities.display import ARCSEC_RAD
from thrustd.daemon.pipeline.events import AlarmEvent, InstrumentEvent, LossEvent
from thrustd.daemon.store.run import Run

# Runs the command with no room for any file.
NO_ROOM = """
import resource, runpy, sys
resource.setrlimit(resource.RLIMIT_FSIZE, (0, resource.RLIM_INFINITY))
sys.argv.pop(0)
runpy.run_path(sys.argv[0], run_name="__main__")
"""


def history(stand):
    with urlopen(f"{stand.url}api/history?start_s=0&end_s=1000&points=1000") as page:
        return page.read()


def test_a_daemon_monitors_from_a_full_disk_and_outlives_its_folder(tmp_path):
    wrapper = (sys.executable, "-P", "-c", NO_ROOM)
    with LiveStand(tmp_path, patient(), {"limits": {"delay": "0.5 s"}}, wrapper=wrapper) as stand:
        wait_until(lambda: stand.process.poll() is not None or stand.mqtt.on("reading"), "a reading", 120)
        assert stand.process.poll() is None
        stand.ready().rig.override(tilt_rad=3 * ARCSEC_RAD)
        for name in ("log_write", "inclination_drift"):
            assert stand.mqtt.state(f"alarm/{name}", lambda alarm: alarm["latched"])["stored"] is False
        resource.prlimit(stand.process.pid, resource.RLIMIT_FSIZE, (resource.RLIM_INFINITY,) * 2)
        alarm = stand.mqtt.state("alarm/log_write", lambda alarm: not alarm["active"])
        with Run(stand.data) as run:
            assert "inclination_drift" in {event.data["name"] for event in run.events([AlarmEvent])}
            assert next(run.chunks()).number == 1 and run.seq_range().start == 1
        assert stand.command("reset", alarm="log_write", occurrence=alarm["occurrence"])["ok"]
        before = history(stand)

        shutil.rmtree(stand.data.rename(tmp_path / "gone"))
        assert "removed" in stand.mqtt.wait_for("alarm/log_write", lambda alarm: alarm["active"])["message"]
        wait_until(lambda: 0 < len(history(stand)) < len(before), "the page to show the new file")
        assert stand.stop() == 0
    with Run(stand.data) as run:
        assert len(list(run.events([InstrumentEvent]))) == len(stand.config.instruments)
        (loss,) = run.events([LossEvent])
        assert run.seq_range().start == loss.data["readings"] + 1 and run.meta["ended"]["clean"]


# The short suite has these faults without a process, in tests/daemon/store/test_live_run.py.
__test__ = bool(os.environ.get("THRUSTD_ALL_FAULTS"))
