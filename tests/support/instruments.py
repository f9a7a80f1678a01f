"""Drivers wired to their emulators. A new driver joins the conformance suite with one entry in CASES."""

import asyncio
from contextlib import ExitStack, asynccontextmanager
from dataclasses import dataclass, field, replace
from unittest import mock

import numpy as np

from thrustd.drivers.clock import Clock
from thrustd.drivers.emulators.registry import emulator_class
from thrustd.drivers.links import byte_link
from thrustd.drivers.registry import driver_class

from .stalls import stalls_uncounted

TIMEOUT_S = 0.4
PATIENCE_S = 20
SILENCE_S = 0.04
NI_ABANDONED_AFTER = "thrustd.drivers.instruments.nidaqmx_session.ABANDONED_AFTER_S"


@dataclass(frozen=True)
class Case:
    driver: str
    keys: dict
    model: str
    # For each channel: its true value at time 0, its change per second, and the instrument's resolution.
    signals: dict
    # A pattern for the commands that change nothing. Any other must be listed in docs/side-effects.md.
    questions: str
    # Channels that the "out_of_range" fault leaves alone.
    in_range: tuple = ()
    emulator: dict = field(default_factory=dict)
    has_serial_number: bool = True


_DAQ = r"\*IDN\?|STAT:QUES:COND\?|SYST:CTYP\? \d+|(DIAG:REL:CYCL|ROUT:CLOS|SOUR:DIG:DATA:BYTE)\? \(@[\d,]+\)"
_LASER = "|GETINFO|GETOUTINFO_RS422|OUTPUT|MEASRATE|OUTHOLD|OUTREDUCEDEVICE|OUTADD_RS422|OUT_RS422"
_JEWELL = r"\*9900XY(|-DUMP-SETTINGS|-DUMP2)"
_DISTANCE = {"distance": (5e-3, 1e-4, 2e-7)}
_FLOWS = {"3": (200.0, 1.0, 0.05), "4": (14.0, 1.0, 0.05)}
_FLOW_KEYS = {"port": "emulated", "interval": "10 ms", "units": {"3": {"gas": "Xe"}, "4": {"gas": "Kr"}}}
_GAUGE = {"load": (-12.0, 1.0, 1e-5), "warmth": (295.0, 0.1, 1e-4)}
_LINES = {
    "port": "emulated",
    "interval": "10 ms",
    "pattern": "ST,{},{load} N, {warmth}°C",
    "channels": {"load": {"unit": "N"}, "warmth": {"unit": "degC"}},
}
_REGISTERS = {
    "load": {"address": 10, "type": "float32", "word_order": "low_first", "unit": "N"},
    "warmth": {"address": 12, "type": "float64", "unit": "degC", "invalid": [-999.9]},
    "counts": {"address": 3, "type": "int16", "table": "input", "device_id": 7},
}
_REGISTER_SIGNALS = _GAUGE | {"counts": (-1000.0, 100.0, 1.0)}
_LABJACK = {"host": "127.0.0.1:1", "interval": "10 ms", "channels": {"AIN2": {"range": "1 V"}, "AIN0": {}}}
_VOLTS = {"AIN2": (-0.5, 0.002, 2e-5), "AIN0": (1.25, 0.02, 2e-4)}
# Reads of the stream's state, the error code and the identity. Other reads are judged in side_effects.py.
_LABJACK_QUESTIONS = r"3 (4002|4990|55\d{3}|6\d{4}) \d+"
_NI_INPUTS = {
    "shunt": {"input": "cDAQ1Mod1/ai3"},
    "wall": {"input": "cDAQ1Mod2/ai0", "measure": "thermocouple", "type": "K"},
}

CASES = {
    "keysight_daq": Case(
        "keysight_daq",
        {
            "resource": "TCPIP::127.0.0.1::1::SOCKET",
            "interval": "10 ms",
            "poll": "20 ms",
            "card": "34925A",
            "channels": {"1004": {"measure": "rtd", "wires": 4, "nplc": 0.2}, "1001": {"range": "1 V", "nplc": 0.02}},
        },
        "34980A",
        {"1004": (300.0, 1.0, 1e-5), "1001": (-0.5, 0.01, 1e-8)},
        _DAQ,
    ),
    "optoncdt": Case("optoncdt", {"port": "emulated"}, "ILD1420-10", _DISTANCE, _LASER),
    "optoncdt_1750_by_ethernet": Case(
        "optoncdt", {"port": "socket://127.0.0.1:1"}, "ILD1750-10", _DISTANCE, _LASER, emulator={"model": "ILD1750-10"}
    ),
    "jewell": Case(
        "jewell",
        {"port": "emulated", "interval": "20 ms"},
        "LILY",
        {"x": (20e-6, 1e-6, 1e-9), "y": (-50e-6, 1e-6, 1e-9), "temperature": (295.0, 0.1, 0.01)},
        _JEWELL,
        in_range=("temperature",),
    ),
    "alicat": Case(
        "alicat",
        {"port": "emulated", "interval": "20 ms", "units": {"A": {"gas": "Xe"}, "B": {"gas": "Kr"}}},
        "MC-500SCCM-D, MC-500SCCM-D",
        {"A": (200.0, 1.0, 0.01), "B": (14.0, 1.0, 0.01)},
        r"[AB](|VE|\?\?M\*|\?\?D\*|DCFR[TP] S)",
    ),
    "keyence_il": Case(
        "keyence_il",
        {"port": "emulated", "interval": "10 ms", "amplifiers": [0, 2]},
        "Keyence IL",
        {"amp0": (1e-3, 1e-4, 1e-6), "amp2": (-20e-3, 1e-4, 1e-6)},
        r"SR,0[02],038",
        has_serial_number=False,
    ),
    "keyence_lk": Case(
        "keyence_lk",
        {"port": "emulated", "interval": "10 ms", "unit": "mm"},
        "Keyence LK-G3000",
        {"out1": (-1e-3, 1e-4, 1e-7)},
        "M1",
        has_serial_number=False,
    ),
    "mks": Case("mks", _FLOW_KEYS, "GE50A, GE50A", _FLOWS, r"@00[34][A-Z]+\?;"),
    "bronkhorst": Case("bronkhorst", _FLOW_KEYS, "F-201CV-500, F-201CV-500", _FLOWS, r":0[67]0[34]04\w+"),
    "labjack": Case("labjack", _LABJACK, "LabJack T7", _VOLTS, _LABJACK_QUESTIONS),
    "labjack_streaming": Case("labjack", _LABJACK | {"rate": "1 kHz"}, "LabJack T7", _VOLTS, _LABJACK_QUESTIONS),
    "pfeiffer_tpg": Case(
        "pfeiffer_tpg",
        {"port": "emulated", "interval": "10 ms", "gauges": {"1": {}, "2": {}}},
        "TPG362",
        {"1": (2e-3, 5e-5, 1e-5), "2": (2.0, 0.05, 0.01)},
        "PNR|AYT|TID|UNI|CAL|GAS|PR[12]|<ENQ>",
    ),
    "nidaqmx": Case(
        "nidaqmx",
        {"server": "127.0.0.1:1", "rate": "100 Hz", "interval": "10 ms", "channels": _NI_INPUTS},
        "NI 9205, NI 9213",
        {"shunt": (-0.5, 0.01, 1e-8), "wall": (300.0, 1.0, 1e-5)},
        r"Get\w+ \w+|ReadAnalogF64",
    ),
    "scpi": Case(
        "scpi",
        {
            "resource": "TCPIP::127.0.0.1::1::SOCKET",
            "interval": "10 ms",
            "setup": ["SENS:VOLT:NPLC 1"],
            "channels": {
                "load": {"query": "READ?", "unit": "N"},
                "warmth": {"query": "READ?", "field": 3, "unit": "degC"},
            },
        },
        "SCPI emulator",
        _GAUGE,
        r"\*IDN\?|READ\?",
    ),
    "serial_line": Case(
        "serial_line", _LINES | {"request": "Q"}, "serial instrument", _GAUGE, "Q", has_serial_number=False
    ),
    "serial_line_listening": Case(
        "serial_line", _LINES | {"invalid_texts": ["OL"]}, "serial instrument", _GAUGE, "", has_serial_number=False
    ),
    "modbus_tcp": Case(
        "modbus_tcp",
        {"host": "127.0.0.1:1", "interval": "10 ms", "channels": _REGISTERS},
        "Modbus device",
        _REGISTER_SIGNALS,
        "3 10 6|4 3 1",
        has_serial_number=False,
    ),
    "modbus_rtu": Case(
        "modbus_rtu",
        {"port": "emulated", "parity": "even", "interval": "10 ms", "channels": _REGISTERS},
        "Modbus device",
        _REGISTER_SIGNALS,
        "3 10 6|4 3 1",
        has_serial_number=False,
    ),
    "mqtt": Case(
        "mqtt",
        {
            "broker": "127.0.0.1:1",
            "interval": "10 ms",
            "channels": {
                "load": {"topic": "lab/load", "unit": "N"},
                "warmth": {"topic": "lab/gauge", "field": "probe.celsius", "time_field": "at", "unit": "degC"},
            },
        },
        "MQTT",
        _GAUGE,
        "CONNECT|SUBSCRIBE|PING|DISCONNECT",
        has_serial_number=False,
    ),
}
# All of PyVISA's path, which a raw socket cuts short.
CASES["scpi_serial"] = replace(CASES["scpi"], keys=CASES["scpi"].keys | {"resource": "ASRL/emulated::INSTR"})


class Rig:
    def __init__(self, case, keys):
        self.case = case
        self.keys = {"timeout": f"{TIMEOUT_S} s", **case.keys, **keys}
        self.clock = Clock()
        self.switched, self.traced, self.drivers = [], [], []
        self.driver_type = driver_class(case.driver)
        self.emulator = emulator_class(case.driver)(
            self.options(), self.clock, self.truth, lambda *change: self.switched.append(change)
        )
        vars(self.emulator).update(case.emulator)

    def options(self, **keys):
        return self.driver_type.options_type.model_validate(self.keys | keys)

    def truth(self, channel, t_s):
        start, slope, _ = self.case.signals[channel]
        return start + slope * t_s

    def new_driver(self, **keys):
        driver = self.driver_type(self.options(**keys), self.clock, lambda *event: self.traced.append(event))
        self.drivers.append(driver)
        return driver

    async def connect(self, **keys):
        """Close the last driver and open a new one, as the daemon does."""
        if self.drivers:
            await self.drivers[-1].close()
        driver = self.new_driver(**keys)
        self.identity = await driver.open()
        return driver

    def samples(self, blocks, name):
        index = [channel.name for channel in self.options().channel_list()].index(name)
        channel, t_s, value = (np.concatenate(part) for part in list(zip(*blocks, strict=True))[:3])
        return t_s[channel == index], value[channel == index]

    def assert_true(self, blocks, within_s=0.3):
        """Every number is the truth at a time near its stamp. The signals are ramps, so stale ones fail."""
        for name, (_, slope, resolution) in self.case.signals.items() if blocks else ():
            t_s, value = self.samples(blocks, name)
            assert (np.diff(t_s) >= 0).all()
            assert not (np.abs(value - self.truth(name, t_s)) > resolution + abs(slope) * within_s).any()

    async def read_until(self, driver, done):
        blocks = []
        async with asyncio.timeout(PATIENCE_S):
            while not blocks or not done(blocks):
                blocks.append(await driver.read())
                assert blocks[-1].t_s.max() <= self.clock.now_s()
        return blocks

    async def read_good(self, driver, count=5):
        def enough(blocks):
            return all(np.isfinite(self.samples(blocks, n)[1]).sum() >= count for n in self.case.signals)

        blocks = await self.read_until(driver, lambda blocks: len(blocks) >= min(count, 10) and enough(blocks))
        self.assert_true(blocks)
        return blocks


@asynccontextmanager
async def rigged(case, folder, **keys):
    rig = Rig(CASES[case] if isinstance(case, str) else case, keys)
    rig.keys |= await rig.emulator.start(folder / "port")
    try:
        with ExitStack() as patches:
            patches.enter_context(stalls_uncounted())
            patches.enter_context(mock.patch.object(byte_link, "SILENCE_S", SILENCE_S))
            if rig.case.driver == "nidaqmx":
                patches.enter_context(mock.patch(NI_ABANDONED_AFTER, SILENCE_S))
            yield rig
    finally:
        for driver in rig.drivers:
            await driver.close()
        await rig.emulator.stop()
