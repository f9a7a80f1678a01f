"""The driver of LabJack T4 and T7 units, over Modbus TCP with no vendor library."""

import struct
from contextlib import suppress
from typing import Any

import numpy as np

from thrustd.core.samples import Block, Floats, make_block
from thrustd.drivers.clock import Clock
from thrustd.drivers.driver import Driver, Identity, InstrumentError, Trace
from thrustd.drivers.instruments import labjack_protocol as protocol
from thrustd.drivers.instruments.labjack_options import T4_FIRST_FLEXIBLE, LabJackOptions
from thrustd.drivers.instruments.modbus_client import TCP_PORT, ModbusRefusal, ReadPlan
from thrustd.drivers.instruments.modbus_protocol import READ_HOLDING, WRITE, Request
from thrustd.drivers.links.tcp_link import TcpLink, split_address
from thrustd.drivers.links.timing import Ticker, Timebase

MAX_GATHER_S = 0.01
FLASH_READ_FLOATS = 8


class LabJack(Driver[LabJackOptions]):
    """LabJack T4 and T7 analog inputs, polled or streamed, with digital outputs.

    A digital line's own register is never read: that would turn the line into an input, and drop its weight.
    """

    options_type = LabJackOptions

    def __init__(self, options: LabJackOptions, clock: Clock, trace: Trace | None = None) -> None:
        super().__init__(options, clock, trace)
        self._client = options.client(clock, trace)
        host, _ = split_address(options.host, TCP_PORT)
        self._stream = TcpLink(host, options.stream_port, options.timeout_s, clock, trace)
        self._stream.gather_s = min(self._stream.gather_s, options.interval_s / 4)
        self._streaming = False
        self._plan = ReadPlan([Request(options.device_id, READ_HOLDING, 2 * n, 2) for n in options.inputs()])
        self._ticker = Ticker(clock, options.interval_s)
        self._low_V, self._high_V = np.array(options.limits_V()).T

    async def open(self) -> Identity:
        options = self.options
        await self._client.link.open()
        if await self._get(protocol.TEST, "I") != (protocol.TEST_VALUE,):
            raise InstrumentError(f"{options.host} is not a LabJack: check the address")
        model = f"T{(await self._get(protocol.PRODUCT, 'f'))[0]:g}"
        if model != options.model:
            raise InstrumentError(f"{options.host} is a {model}, not a {options.model}: check model and the address")
        (firmware,), (serial,) = await self._get(protocol.FIRMWARE, "f"), await self._get(protocol.SERIAL, "I")
        await self._check_flexible_lines()
        # A stream outlives a program that was killed, and locks the analog inputs.
        if any(await self._get(protocol.STREAM_ENABLE, "I")):
            await self._set(protocol.STREAM_ENABLE, "I", 0)
        await self._configure_inputs()
        details = {"firmware": f"{firmware:.4f}", "mode": "polled"}
        if options.rate_Hz:
            await self._start_stream(options.rate_Hz, round(firmware, 4))
            details["mode"] = f"streaming at {self._rate_Hz:g} Hz"
        return Identity(f"LabJack {model}", str(serial), details)

    async def read(self) -> Block:
        if self._streaming:
            return await self._read_stream()
        await self._ticker.wait()
        try:
            times_s, data = await self._plan.run(self._client)
        except ModbusRefusal:
            raise await self._refusal("a read of its inputs") from None
        volts = np.array(struct.unpack(f">{len(data)}f", b"".join(data)))
        return make_block(np.arange(len(data)), times_s, self._in_range(volts))

    async def close(self) -> None:
        if self._streaming:
            self._streaming = False
            with suppress(InstrumentError):
                self._client.link.send(self._client.frame(self._write(protocol.STREAM_ENABLE, "I", 0)))
        await self._client.link.close()
        await self._stream.close()

    async def set_output(self, output: str, on: bool) -> None:
        line, active_low = self.options.parse_output(output)
        level = int(on != active_low)
        await self._set(protocol.DIO + line, "H", level)
        if (await self._get(protocol.DIO_STATE, "I"))[0] >> line & 1 != level:
            raise InstrumentError(f"{output} did not switch {'on' if on else 'off'}: check what loads the line")
        # A T4 ignores a write to a line that is analog, whose level may happen to be the one asked for.
        if self.options.model == "T4" and not await self._driven_lines() >> line & 1:
            raise InstrumentError(f"{output} is an analog input: check its wiring, and make it digital in Kipling")

    async def _driven_lines(self) -> int:
        """A T4's digital outputs, one bit each."""
        (outputs,), (analog,) = await self._get(protocol.DIO_DIRECTION, "I"), await self._get(protocol.DIO_ANALOG, "I")
        return int(outputs & ~analog)

    async def _check_flexible_lines(self) -> None:
        """Reading one of these as an analog input makes it one, and lets go of whatever it drove."""
        driven = await self._driven_lines() if self.options.model == "T4" else 0
        for number in self.options.inputs():
            if number >= T4_FIRST_FLEXIBLE and driven >> number & 1:
                raise InstrumentError(
                    f"the terminal of AIN{number} is a digital output now, and measuring it would release it: "
                    f"check channels.AIN{number} and the wiring, then make the line an input in Kipling"
                )

    async def _configure_inputs(self) -> None:
        options = self.options
        for number, channel in options.inputs().items():
            if options.model == "T7":
                await self._set(protocol.RANGE + 2 * number, "f", channel.range_V)
                negative = number + 1 if channel.differential else protocol.SINGLE_ENDED
                await self._set(protocol.NEGATIVE_INPUT + number, "H", negative)
            if not options.rate_Hz:
                await self._set(protocol.RESOLUTION + number, "H", options.resolution)
                await self._set(protocol.SETTLING_US + 2 * number, "f", options.settling_s * 1e6)
            elif options.model == "T4":
                await self._get(2 * number, "f")  # makes a flexible line analog, which a stream does not

    async def _start_stream(self, rate_Hz: float, firmware: float) -> None:
        options, width = self.options, len(self.options.channels)
        try:
            self._converter = protocol.Converter(options, await self._read_calibration())
        except protocol.StreamPacketError as error:
            raise InstrumentError(f"{error}: check it with LabJack's Kipling") from None
        asked_scans = round(rate_Hz * options.interval_s)
        scans = max(1, min(asked_scans, protocol.MAX_PACKET_SAMPLES // width))
        if scans < asked_scans:  # full packets come sooner than samples were asked for
            self._stream.gather_s = min(options.interval_s / 2, MAX_GATHER_S)
        settings = width, scans * width, options.settling_s * 1e6, options.resolution
        await self._set(protocol.STREAM_RATE, "fIIfII", rate_Hz, *settings, protocol.STREAM_BUFFER_BYTES)
        # To the Ethernet port, as plain samples, without end.
        await self._set(protocol.STREAM_TARGET, "III", 1, 0, 0)
        for register, since in protocol.T7_FIRMWARE_FOR.items():
            if options.model == "T7" and firmware >= since:
                await self._set(register, "I", 0)  # on its own clock, with no trigger
        await self._set(protocol.STREAM_SCAN_LIST, "I" * width, *(2 * n for n in options.inputs()))
        await self._stream.open()
        self._decoder, self._scans = protocol.StreamDecoder(width), 0
        self._timebase = Timebase(self.clock.now_s())
        self._streaming = True
        await self._set(protocol.STREAM_ENABLE, "I", 1)
        (self._rate_Hz,) = await self._get(protocol.STREAM_RATE, "f")
        if not abs(self._rate_Hz / rate_Hz - 1) < 0.05:
            raise InstrumentError(f"the LabJack would scan at {self._rate_Hz:g} Hz: check rate")

    async def _read_calibration(self) -> list[float]:
        constants: list[float] = []
        while len(constants) < len(protocol.NOMINAL[self.options.model]):
            await self._set(protocol.FLASH_POINTER, "I", protocol.CALIBRATION_ADDRESS + 4 * len(constants))
            constants += await self._get(protocol.FLASH_READ, "f" * FLASH_READ_FLOATS)
        return constants

    async def _read_stream(self) -> Block:
        decoder, width = self._decoder, len(self.options.channels)
        deadline_s = self.clock.now_s() + self.options.timeout_s + max(self.options.interval_s, 1 / self._rate_Hz)
        while not decoder.problem:
            if not (chunk := await self._stream.receive(deadline_s)):
                raise InstrumentError(f"the stream from {self._stream.name} has stopped: {self._stream.advice(False)}")
            if len(counts := decoder.feed(chunk)):
                # The first scan comes one period after the start.
                self._scans += len(counts)
                t_s = self._timebase.stamp_evenly(len(counts), self._scans / self._rate_Hz, self._stream.arrived_s)
                volts = self._in_range(self._converter.volts(counts))
                return Block(np.tile(np.arange(width, dtype=np.int32), len(counts)), t_s.repeat(width), volts.ravel())
        if skipped := decoder.skipped:
            decoder.skipped = 0
            return make_block(np.arange(width), self._timebase.last_s, np.full(width, np.nan), skipped * width)
        raise InstrumentError(f"{self._stream.name}: {decoder.problem}")

    def _in_range(self, volts: Floats) -> Floats:
        return np.where((volts > self._low_V) & (volts < self._high_V), volts, np.nan)

    def _write(self, address: int, form: str, *values: float) -> Request:
        data = struct.pack(f">{form}", *values)
        return Request(self.options.device_id, WRITE, address, len(data) // 2, data)

    async def _set(self, address: int, form: str, *values: float) -> None:
        try:
            await self._client.ask(self._write(address, form, *values))
        except ModbusRefusal:
            raise await self._refusal(f"a write to register {address}") from None

    async def _get(self, address: int, form: str) -> tuple[Any, ...]:
        registers = struct.calcsize(f">{form}") // 2
        try:
            _, data = await self._client.ask(Request(self.options.device_id, READ_HOLDING, address, registers))
        except ModbusRefusal:
            if address in (protocol.TEST, protocol.LAST_ERROR):
                raise InstrumentError(f"{self.options.host} is not a LabJack: check the address") from None
            raise await self._refusal(f"a read of register {address}") from None
        return struct.unpack(f">{form}", data)

    async def _refusal(self, what: str) -> InstrumentError:
        (code,) = await self._get(protocol.LAST_ERROR, "H")
        return InstrumentError(
            f"the LabJack refused {what} with error {code}: "
            "check rate, resolution and the ranges, and that no other program is using it"
        )
