"""Settles which daemon has a stand's name on a broker, over a connection that has no will and retains nothing."""

import asyncio
import contextlib
import json
import secrets
import time
from collections.abc import Callable
from typing import NamedTuple

import aiomqtt

from thrustd.core.errors import Refusal
from thrustd.daemon.mqtt.topics import topic
from thrustd.daemon.pipeline.records import SCHEMA
from thrustd.drivers.links.broker import TIMEOUT_S, BrokerAccess

CLAIM_EVERY_S = 0.1
# Long enough to hear the claim of a daemon that is starting too.
BRIEF_S = 0.3
# Long enough to hear two heartbeats, or a daemon that is finding the broker again.
PATIENT_S = 2.5
# A thawing broker passes on a dead daemon's last heartbeats, but all at once.
ALIVE_FOR_S = 0.5
MAX_PAYLOAD_BYTES = 1 << 18


class NameTaken(Refusal):
    pass


class Rank(NamedTuple):
    """The lowest has the name: a daemon that has held it before one that has not, and then the earliest."""

    newcomer: bool
    instance: str


def sender_of(message: aiomqtt.Message) -> Rank | None:
    """Of a heartbeat or a claim; None for any other message. A daemon too old to name itself will not give way."""
    with contextlib.suppress(ValueError, RecursionError, AttributeError):
        said = json.loads(message.payload[:MAX_PAYLOAD_BYTES])
        if said.get("online") is True or isinstance(said.get("held"), bool):
            return Rank(said.get("held") is False, str(said.get("instance", "")))
    return None


class NameClaim:
    """`fresh` is set while the name has just been found free."""

    def __init__(self, access: BrokerAccess, stand: str) -> None:
        self._access, self._stand = access, stand
        self.instance = f"{time.time_ns():016x}-{secrets.token_hex(4)}"
        self.held = self.fresh = False

    def yields_to(self, other: Rank | None) -> bool:
        return other is not None and other.instance != self.instance and other < Rank(not self.held, self.instance)

    async def settle_at_start(self, ready: Callable[[], bool]) -> None:
        """Goes on claiming until the daemon is `ready`. Without a broker, the matter is left for later."""
        with contextlib.suppress(aiomqtt.MqttError, OSError):
            async with asyncio.timeout(TIMEOUT_S) as limit, self._access.client() as client:
                limit.reschedule(None)
                await self._contest(client, BRIEF_S, ready)

    async def settle(self, patient: bool) -> None:
        async with self._access.client() as client:
            await self._contest(client, PATIENT_S if patient or not self.held else BRIEF_S, lambda: True)

    async def _contest(self, client: aiomqtt.Client, listen_s: float, ready: Callable[[], bool]) -> None:
        """Raises NameTaken, or returns with the name."""
        status, claim = topic(self._stand, "status"), topic(self._stand, "claim")
        await client.subscribe([(status, 0), (claim, 0)])
        ours = json.dumps({"schema": SCHEMA, "instance": self.instance, "held": self.held})
        # Turns are counted, not seconds, so that a stall of this daemon is not taken for another's silence.
        turn, doubt_turns, first_beat_s = 0, 0, None
        while turn < max(round(listen_s / CLAIM_EVERY_S), doubt_turns) or not ready():
            await asyncio.sleep(CLAIM_EVERY_S)
            while len(client.messages):  # a wait for one that timed out as it came would drop it
                message = await anext(client.messages)
                now_s, is_status = time.monotonic(), message.topic.value == status
                if not self.yields_to(sender := sender_of(message)):
                    if is_status and sender is None:  # whoever was there has gone
                        doubt_turns, first_beat_s = 0, None
                elif is_status:  # a retained one may be a dead daemon's
                    doubt_turns = turn + 1 + round(PATIENT_S / CLAIM_EVERY_S)
                    if not message.retain and now_s - (first_beat_s := first_beat_s or now_s) > ALIVE_FOR_S:
                        raise self._taken()
                elif not message.retain:
                    raise self._taken()
            turn += 1
            if turn >= doubt_turns:
                await client.publish(claim, ours)
        self.held = self.fresh = True

    def _taken(self) -> NameTaken:
        return NameTaken(f"another daemon named {self._stand} is running on the broker {self._access.address}")
