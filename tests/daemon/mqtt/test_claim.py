"""Daemons with one name, on a real Mosquitto."""

import asyncio
import signal
import subprocess
import time

import pytest

from support.brokers import Mosquitto
from support.daemons import THRUSTD, LiveStand
from support.links import linked, until
from thrustd.daemon.mqtt.claim import BRIEF_S, PATIENT_S, NameClaim, NameTaken
from thrustd.drivers.links.broker import BrokerAccess


def test_the_second_is_refused_unnoticed_by_the_first_and_may_start_once_that_is_killed(tmp_path):
    with (
        Mosquitto(tmp_path / "broker") as broker,
        LiveStand(tmp_path, {"web": {"enabled": False}}, broker=broker) as stand,
    ):
        first = stand.mqtt.state("status", lambda status: status["online"])["instance"]
        command = [THRUSTD, "run", stand.config_path, "--data-dir", tmp_path / "second"]
        second = subprocess.run(command, capture_output=True, text=True, timeout=120, check=False)
        assert second.returncode == 1 and "another daemon named demo is running" in second.stderr
        assert stand.command("note", text="still here")["ok"]
        assert {status.get("instance") for status in stand.mqtt.on("status")} == {first}

        stand.kill()
        assert stand.start().mqtt.wait_for("status", lambda status: status["online"])["instance"] != first


async def test_of_two_that_start_together_one_gets_the_name(tmp_path):
    with Mosquitto(tmp_path) as broker:
        early, late = (NameClaim(BrokerAccess("127.0.0.1", broker.port), "demo") for _ in range(2))
        starting = asyncio.create_task(early.settle_at_start(lambda: refused.done()))
        refused = asyncio.create_task(late.settle_at_start(lambda: False))
        with pytest.raises(NameTaken):
            await asyncio.wait_for(refused, 30)
        await starting
    assert early.held and not late.held


async def test_a_stall_of_the_newcomer_is_not_taken_for_the_holders_silence(tmp_path):
    with Mosquitto(tmp_path) as broker:
        async with linked(broker) as first:
            await until(lambda: first.heard.newest.get("status"))
            asyncio.get_running_loop().call_later(BRIEF_S / 2, time.sleep, PATIENT_S + BRIEF_S)
            with pytest.raises(NameTaken):
                await NameClaim(BrokerAccess("127.0.0.1", broker.port), "demo").settle(patient=True)


async def test_a_broker_that_is_slow_to_answer_is_waited_for_at_the_start(tmp_path):
    with Mosquitto(tmp_path) as broker:
        async with linked(broker) as first:
            await until(lambda: first.heard.newest.get("status"))
            broker.process.send_signal(signal.SIGSTOP)
            asyncio.get_running_loop().call_later(1.2, broker.process.send_signal, signal.SIGCONT)
            with pytest.raises(NameTaken):
                await NameClaim(BrokerAccess("127.0.0.1", broker.port), "demo").settle_at_start(lambda: True)


async def test_one_that_started_without_a_broker_gives_way_later_and_obeys_nothing(tmp_path):
    with Mosquitto(tmp_path) as broker:
        async with linked(broker) as first:
            await until(lambda: first.link.connected)
            async with linked(broker, started=False) as second:
                await until(lambda: second.link.name_taken)
                assert "another daemon named demo" in second.link.fault
                first.heard.publish("{}")
                await until(lambda: first.commands)
            assert not second.commands and first.link.fault is None
            assert {status.get("instance") for status in first.heard.on("status")} == {first.link.claim.instance}


async def test_an_old_connections_will_cannot_mark_a_live_daemon_offline(tmp_path):
    """The old connection stays open, as after a power cut, and its retained status says online."""
    with Mosquitto(tmp_path) as broker:
        async with linked(broker) as old:
            await until(lambda: old.heard.newest.get("status"))
            old.beating.cancel()
            # It must not come back, as its computer is gone.
            old.link.name_taken = True
            async with linked(broker) as new:
                await until(lambda: new.link.connected and not old.link.connected)
                await until(lambda: new.heard.newest["status"].get("instance") == new.link.claim.instance)

                # A will that does come late, from a daemon of an earlier release, is answered at once.
                new.beating.cancel()
                new.heard.client.publish("thrustd/demo/status", '{"online": false, "late": true}', 1, retain=True)
                await until(lambda: any("late" in status for status in new.heard.on("status")))
                await until(lambda: new.heard.newest["status"]["online"])
