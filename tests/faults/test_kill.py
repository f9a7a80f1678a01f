import random
import signal
import time

from support.brokers import Mosquitto
from support.daemons import LiveStand, patient
from support.kills import RESTLESS, kill_repeatedly
from thrustd.daemon.pipeline.events import StopEvent
from thrustd.daemon.store.run import Run


def test_kill_9_loses_nothing_that_was_published(tmp_path):
    with Mosquitto(tmp_path / "broker") as broker, LiveStand(tmp_path, patient(), RESTLESS, broker=broker) as stand:
        lost_s, transitions, commands = zip(*kill_repeatedly(stand.ready(), random.Random(3), 2), strict=True)
        assert max(lost_s) <= 1 and sum(transitions) and sum(commands)


def test_sigterm_at_any_stage_is_a_clean_exit(tmp_path):
    with LiveStand(tmp_path) as stand:
        for delay_s in (0.5, 1.5, None):
            stand.first_reading() if delay_s is None else time.sleep(delay_s)
            stand.process.terminate()
            # Before Python has installed a handler, the signal ends the process itself.
            assert stand.process.wait(5) in ((0, -signal.SIGTERM) if delay_s else (0,))
            if delay_s:
                stand.start()
        assert stand.mqtt.state("status", lambda status: not status["online"])["reason"] == "stopped"
        with Run(stand.data) as run:
            delivered = sum(health["samples"] for health in next(run.events([StopEvent])).data["instruments"].values())
            assert run.meta["ended"]["clean"] and sum(len(chunk.value) for chunk in run.chunks()) == delivered
            assert run.seq_range()[-1] == stand.mqtt.newest["reading"]["seq"]
        assert "Traceback" not in stand.log
