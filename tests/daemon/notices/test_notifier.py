"""Notices through the real Apprise, to real servers."""

import asyncio
import json
import time

import tomli_w

from support.brokers import free_port, wait_until
from support.cli import invoke
from support.daemons import LiveStand, patient
from support.receivers import SECRET, Mailbox, Webhook
from thrustd.core.alarms.latch import LatchState
from thrustd.core.quantities.display import ARCSEC_RAD
from thrustd.daemon.config.loading import load_example
from thrustd.daemon.config.notify import Address
from thrustd.daemon.notices import notifier
from thrustd.daemon.pipeline.records import alarm_payload
from thrustd.daemon.runtime.message_bus import MessageBus


def test_a_trip_reaches_people_past_a_hung_server_and_leaves_no_secret_behind(tmp_path):
    with Mailbox() as mail, Webhook() as hook, Webhook() as hung:
        hung.status = None
        (tmp_path / "urls").write_text(f"# the night shift\n{mail.url}\n")
        changes = {"notify": {"urls": [hung.url, hook.url], "urls_file": "urls"}, "limits": {"delay": "0.5 s"}}
        with LiveStand(tmp_path, patient(), changes) as stand:
            stand.ready().rig.override(tilt_rad=3 * ARCSEC_RAD)
            alarm = stand.mqtt.state("alarm/inclination_drift", lambda alarm: alarm["latched"])
            for server in (mail, hook):
                body = wait_until(lambda got=server.notices: dict(got).get("demo: inclination_drift tripped"))
                for part in ("Stand: demo", "Value: ", "Limit: 2", f"Tripped at: {alarm['tripped_at']}"):
                    assert part in body
            wait_until(lambda: hung.tries)
            stand.mqtt.wait_for(
                "status", lambda status: status["notices"]["sent"] >= 2 and status["notices"]["waiting"]
            )
            stopping_s = time.monotonic()
            assert stand.stop() == 0 and time.monotonic() - stopping_s < 10
        assert len(hook.notices) == len(dict(hook.notices))

    assert "inclination_drift tripped" in (stand.data / notifier.LEDGER_FILE).read_text(), "it waits for the next start"
    stored = b"".join(path.read_bytes() for path in stand.data.rglob("*") if path.is_file())
    assert b"urls_file" in stored, "the search must be able to see the stored configuration"
    assert SECRET.encode() not in stored + (stand.log + json.dumps(stand.mqtt.messages)).encode()


async def test_an_outage_is_a_fault_and_its_notice_comes_afterwards(tmp_path, monkeypatch, caplog):
    monkeypatch.setattr(notifier, "RETRY_S", (0.01, 0.01))
    monkeypatch.setattr(notifier, "TRIES_BEFORE_ALARM", 1)
    with Webhook() as hook:
        hook.status, bus = 503, MessageBus()
        calling = notifier.Notifier("bay", [Address("the hook", hook.url)], 1800, bus, tmp_path, time.time)
        running = asyncio.create_task(calling.run())
        bus.publish("alarm/disk_space", alarm_payload("disk_space", LatchState(latched=True)), retained=True)
        fault = await asyncio.to_thread(wait_until, lambda: calling.fault)
        hook.status = 200
        await asyncio.to_thread(wait_until, lambda: not calling.fault)
        running.cancel()
        await asyncio.wait([running])
    assert fault == "Notices could not be delivered to the hook: the server answered with HTTP 503"
    assert [title for title, _ in hook.notices] == ["bay: disk_space tripped"] and SECRET not in caplog.text


async def test_the_fault_passes_though_its_notice_was_withdrawn(tmp_path, monkeypatch):
    monkeypatch.setattr(notifier, "RETRY_S", (0.01, 0.01))
    server, bus = ["down"], MessageBus()
    monkeypatch.setattr(notifier, "deliver", lambda _, notice: "down" if notice.alarm or server else None)
    calling = notifier.Notifier("bay", [Address("the hook", "json://127.0.0.1:9")], 1800, bus, tmp_path, time.time)
    running = asyncio.create_task(calling.run())
    bus.publish("alarm/disk_space", alarm_payload("disk_space", LatchState(latched=True)), retained=True)
    await asyncio.to_thread(wait_until, lambda: calling.fault)
    shelved = LatchState(latched=True, shelved_until_utc_s=4e9)
    bus.publish("alarm/disk_space", alarm_payload("disk_space", shelved), retained=True)
    server.clear()
    await asyncio.to_thread(wait_until, lambda: not calling.fault)
    running.cancel()
    await asyncio.wait([running])


def test_check_sends_a_test_only_when_asked_and_says_why_one_failed(tmp_path):
    def check(urls, *flags):
        (path := tmp_path / "stand.toml").write_text(
            tomli_w.dumps(load_example("vf6").tables | {"notify": {"urls": urls}})
        )
        outcome = invoke("check", path, "--offline", "--json", *flags)
        assert outcome.code == 1 and SECRET not in outcome.out + outcome.err
        return [each["message"] for each in json.loads(outcome.out)["findings"] if each["subject"] == "notify"]

    with Mailbox() as mail:
        sound, unknown = check([mail.url, f"pigeon://{SECRET}"])
        assert "is well formed" in sound and "Apprise cannot use it" in unknown and not mail.notices
        urls = [mail.url, mail.url.replace(SECRET, f"{SECRET}x"), f"json://127.0.0.1:{free_port()}/{SECRET}"]
        assert check(urls, "--test-notice") == [
            "address 1 (mailto) took the test notice",
            "address 2 (mailto): the login was refused",
            "address 3 (json): the connection was refused",
        ]
        assert [title for title, _ in mail.notices] == ["vf6: test notice"]
