import asyncio
import signal
import tracemalloc

import pytest

from support.brokers import Mosquitto, free_port
from support.links import linked, until
from support.schemas import check
from thrustd.daemon.mqtt.client import ResultLost, connect
from thrustd.daemon.mqtt.link import BrokerLink
from thrustd.daemon.runtime.message_bus import MessageBus
from thrustd.drivers.links.broker import BrokerAccess


def test_memory_stays_bounded_while_there_is_no_broker():
    bus = MessageBus()
    link = BrokerLink(BrokerAccess("127.0.0.1", free_port()), "demo", bus, print, embedded=False)

    def held_after(count):
        for number in range(count):
            for topic in ("reading", "event", "reply", "alarm/uncertainty", "status"):
                bus.publish(topic, {"number": number, "ok": number % 2 == 0}, retained=topic[0] in "as")
        return tracemalloc.get_traced_memory()[0]

    tracemalloc.start()
    try:
        early, late = held_after(2500), held_after(5000)
    finally:
        tracemalloc.stop()
    assert late < 1.1 * early and link.unpublished_readings == 7500


@pytest.mark.parametrize(
    ("rules", "cause"),
    [
        (["read #"], "refused the daemon's messages (Not authorized)"),
        (["readwrite thrustd/demo/status"], "refused the daemon's messages (Not authorized)"),
        (["write #"], "did not pass the daemon's heartbeat back"),
    ],
)
async def test_a_denial_is_a_fault_and_the_alarms_follow_once_it_is_mended(tmp_path, rules, cause):
    def allow(rules):
        acl.write_text("user viewer\ntopic read #\nuser stand\n" + "".join(f"topic {rule}\n" for rule in rules))

    acl, logins = tmp_path / "acl", {"stand": "one", "viewer": "two"}
    allow(rules)
    with Mosquitto(tmp_path, logins, settings=f"acl_file {acl}") as broker:
        async with linked(broker, login=("stand", "one"), listener_login=("viewer", "two")) as daemon:
            daemon.bus.publish("alarm/uncertainty", {"latched": True}, retained=True)
            await until(lambda: cause in (daemon.link.fault or ""))
            allow(["readwrite #"])
            broker.process.send_signal(signal.SIGHUP)
            await until(lambda: daemon.link.fault is None and daemon.heard.on("alarm/uncertainty"))


async def test_a_cancellation_is_not_lost_as_the_brokers_answer_arrives(tmp_path):
    """A sender that outlived it would keep the link from ever ending its session."""
    in_time = []
    with Mosquitto(tmp_path) as broker:
        async with BrokerAccess("127.0.0.1", broker.port).client() as client:
            sending, answered = asyncio.create_task(client.publish("a", "b", qos=1)), client._client.on_publish

            def answer_and_cancel(*answer):
                answered(*answer)
                asyncio.get_running_loop().call_soon(lambda: in_time.append(sending.cancel()))

            client._client.on_publish = answer_and_cancel
            await asyncio.wait([sending])
    assert in_time == [sending.cancelled()]


@pytest.mark.parametrize("version_5", [True, False])
@pytest.mark.parametrize("limit", ["max_packet_size", "message_size_limit"])
async def test_a_message_over_the_brokers_limit_is_told_of_and_holds_nothing_up(tmp_path, limit, version_5):
    large = {"text": "x" * 3000}
    with Mosquitto(tmp_path, settings=f"{limit} 2000") as broker:
        async with linked(broker, version_5=version_5) as daemon:
            bus, heard = daemon.bus, daemon.heard
            bus.publish("calibration", {"old": True}, retained=True)
            await until(lambda: heard.on("calibration"))
            bus.publish("reading", large)
            await until(lambda: daemon.link.unpublished_readings and daemon.link.fault)
            assert "3,011 bytes on thrustd/demo/reading" in daemon.link.fault
            bus.publish("event", large)
            bus.publish("calibration", large, retained=True)
            bus.publish("reply", {"schema": 1, "id": 7, "command": "zero", "ok": True, "result": large})
            bus.publish("alarm/wordy", {"latched": True, "message": large["text"]}, retained=True)
            bus.publish("alarm/uncertainty", {"latched": True}, retained=True)
            bus.publish("event", fitting := {"text": "x" * 1900})
            await until(lambda: heard.on("event"))
            assert heard.on("event") == [fitting]
            # What is retained is said again whenever a heartbeat is late in coming back.
            assert {alarm["latched"] for alarm in heard.on("alarm/uncertainty")} == {True}
            assert heard.on("alarm/wordy")[0]["latched"]
            (reply,) = heard.on("reply")
            assert reply["id"] == 7 and reply["ok"] and "too large" in reply["error"]
            check([("reply", reply)])
            async with connect(daemon.link.access) as sender:
                sender.stand = "demo"
                await sender.subscribe("demo", "reply")
                bus.publish("reply", {"id": "8", "ok": True, "result": large})
                with pytest.raises(ResultLost, match="it was carried out"):
                    await anext(sender.follow("8"))
            assert all(status["online"] for status in heard.on("status")), "the connection was lost"
            async with daemon.link.access.client() as late:
                await late.subscribe([("thrustd/demo/calibration", 0), ("thrustd/demo/status", 0)])
                assert (await anext(late.messages)).topic.value == "thrustd/demo/status"


async def test_an_alarm_overtakes_the_events_and_replies_that_wait(tmp_path):
    with Mosquitto(tmp_path) as broker:
        async with linked(broker) as daemon, daemon.link.access.client() as client:
            await client.subscribe([("thrustd/demo/reply", 0), ("thrustd/demo/alarm/+", 0)])
            for number in range(50):
                daemon.bus.publish("reply", {"id": number, "ok": True})
            daemon.bus.publish("alarm/uncertainty", {"latched": True}, retained=True)
            assert (await anext(client.messages)).topic.value == "thrustd/demo/alarm/uncertainty"
