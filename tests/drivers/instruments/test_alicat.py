import itertools
import math

import numpy as np
import pytest
from pydantic import ValidationError

from support.instruments import PATIENCE_S, TIMEOUT_S, rigged
from thrustd.drivers.driver import InstrumentError
from thrustd.drivers.instruments import alicat_protocol as protocol
from thrustd.drivers.instruments.alicat import AlicatOptions, AlicatUnit

FRAME = b"A +014.52 +021.50 +0000.1 +0000.2 0116.3      N2"


@pytest.mark.parametrize(
    ("line", "expected"),
    [
        (b"A +014.62 +021.89 +000.00 +000.00 +078.95     N2", (0.0, "N2", 6)),
        (FRAME, (0.2, "N2", 6)),
        (b"A +14.633 +022.97 -00.034 -00.034    Air", (-0.034, "Air", 5)),
        (b"\0\xff" + FRAME + b" HLD LCK\0", (0.2, "N2", 6)),
        (FRAME.replace(b"     N2", b"+00012.5 N2"), (0.2, "N2", 7)),
    ],
)
def test_captured_frames(line, expected):
    assert protocol.parse_frame(line, "A") == expected


@pytest.mark.parametrize("status", [b"MOV", b"LCK ADC", b"POV", b"TOV", b"VOV", b"XYZ"])
def test_a_doubtful_status_is_not_a_flow(status):
    assert math.isnan(protocol.parse_frame(FRAME + b" " + status, "A").mass_flow)


@pytest.mark.parametrize(
    "line", [b"?", b"B" + FRAME[1:], FRAME[2:], FRAME[:33], FRAME.replace(b"+0000.2", b"+00\xb10.2")]
)
def test_other_lines_are_not_frames(line):
    assert protocol.parse_frame(line, "A") is None


def test_captured_identification():
    assert protocol.parse_firmware(b"A   10v20.0-R24 Jan  9 2025,15:04:07", "A") == (10, 20)
    assert protocol.parse_maker_line(b"A  M04 Model Number MC-500SCCM-D", "A") == "Model Number MC-500SCCM-D"


def test_references_in_other_units():
    assert protocol.parse_reference_temperature_K(b"A +077.00 3 \xb0F", "A") == pytest.approx(298.15)
    assert protocol.parse_reference_pressure_Pa(b"A +101.325 4 kPa", "A") == pytest.approx(101325)
    assert protocol.parse_reference_pressure_Pa(b"A +000.00 10 PSIG", "A") is None


@pytest.mark.parametrize("unit_id", ["A64000", "AS1", "A\r", "A\n", "a", "@", "*", ""])
def test_an_id_cannot_carry_a_command(unit_id):
    with pytest.raises(ValidationError, match="not a unit ID"):
        AlicatOptions(port="/dev/ttyUSB0", units={unit_id: {"gas": "Xe"}})


async def test_another_flow_unit_is_converted(tmp_path):
    async with rigged("alicat", tmp_path) as rig:
        rig.emulator.units["A"] = AlicatUnit(gas="Xe", flow_unit="SLPM")
        await rig.read_good(await rig.connect())
        assert "SLPM" in rig.identity.details["A"]


async def test_a_change_of_gas_stops_the_readings(tmp_path):
    async with rigged("alicat", tmp_path) as rig:
        driver = await rig.connect()
        rig.emulator.units["B"] = AlicatUnit(gas="N2")
        for attempt in (driver.read, rig.connect):
            with pytest.raises(InstrumentError, match=r"set to N2.*units\.B\.gas"):
                await attempt()


@pytest.mark.parametrize(
    ("key", "value"), [("reference_temperature", "0.00 degC"), ("reference_pressure", "100.002 kPa")]
)
async def test_another_reference_is_refused_with_a_mend_that_works(tmp_path, key, value):
    async with rigged("alicat", tmp_path, units={"A": {"gas": "Xe", key: value}}) as rig:
        with pytest.raises(InstrumentError, match=f'units.A.{key} = "{value}"'):
            await rig.connect(units={"A": {"gas": "Xe"}})
        assert np.isfinite((await (await rig.connect()).read()).value).all()


async def test_old_firmware_is_not_asked_for_its_reference(tmp_path):
    async with rigged("alicat", tmp_path) as rig:
        rig.emulator.firmware = "7v09.0-R22"
        await rig.connect()
        assert "not checked" in rig.identity.details["A"]
        assert not any("DCFR" in command for command in rig.emulator.commands)


@pytest.mark.parametrize("silent_at_start", [True, False])
async def test_a_silent_unit_leaves_the_other_alone_and_returns(tmp_path, silent_at_start):
    async with rigged("alicat", tmp_path) as rig:
        driver = None if silent_at_start else await rig.connect()
        unit = rig.emulator.units.pop("A")
        driver = driver or await rig.connect()
        blocks = await rig.read_until(driver, lambda got: len(got) == 5)
        assert np.isnan(rig.samples(blocks, "A")[1]).all()
        assert np.isfinite(rig.samples(blocks, "B")[1]).all()
        rig.emulator.units["A"] = unit
        await rig.read_good(driver, count=1)


async def test_one_lost_reply_costs_one_sample_but_a_second_waits_its_turn(tmp_path):
    async with rigged("alicat", tmp_path) as rig:
        driver, answer, polls = await rig.connect(), rig.emulator.answer, itertools.count()
        rig.emulator.answer = lambda command: "" if command == "A" and next(polls) in (0, 3) else answer(command)
        blocks = await rig.read_until(driver, lambda got: len(got) == 4)
        # Identifying a unit takes a frame too.
        assert np.isfinite(rig.samples(blocks, "A")[1]).tolist() == [False, True, False, False]


async def test_a_frame_that_comes_with_the_next_reply_is_passed_over(tmp_path):
    async with rigged("alicat", tmp_path, timeout=f"{TIMEOUT_S / 2} s") as rig:
        driver = await rig.connect()
        answer = rig.emulator.answer
        late = ["A +014.70 +025.00 +111.11 +111.11 +111.11     Xe\r", ""]

        def delay_one_frame(command):
            if command.startswith("A") and late:
                return (held := late.pop()) and held + answer(command)
            return answer(command)

        rig.emulator.answer = delay_one_frame
        await rig.read_good(driver, count=2)
        assert not late


# Rows that alicatlib captured from firmware 5v12 and 6v21.
OLD_LAYOUT = """\
A  D00 NAME_______ TYPE_____ MinVal_  MaxVal_  UNITS__
A  D01 Unit ID     char         A         Z         na
A  D02 Pressure    signed    +000.00  +160.00     PSIA
A  D03 Temperature signed    -010.00  +050.00        C
A  D04 Volumetric  signed    +0000.0  +0500.0      CCM
A  D05 Mass        signed    +0000.0  +0500.0     SCCM
A  D06 SetPoint    signed    +0000.0  +0500.0     SCCM
A  D07 Gas         string        Air       D2       na
A  D08 Error       string         na      ADC       na
A  D09 Status      string         na      LCK       na"""
NEW_LAYOUT = """\
A D00 ID_ NAME______________________ TYPE_______ WIDTH NOTES___________________
A D01 700 Unit ID                    string          1
A D02 002 Abs Press                  s decimal     7/2 010 02 PSIA
A D03 003 Flow Temp                  s decimal     7/2 002 02 `C
A D04 004 Volu Flow                  s decimal     7/1 007 02 LPM
A D05 005 Mass Flow                  s decimal     7/1 007 02 SLPM
A D06 037 Mass Flow Setpt            decimal       6/1 007 02 SLPM
A D07 703 Gas                        string          7
A D08 701 *Error                     string          3 ADC
A D09 702 *Status                    string          3 OPL"""


@pytest.mark.parametrize(("reply", "label"), [(OLD_LAYOUT, "SCCM"), (NEW_LAYOUT, "SLPM")])
def test_captured_layouts(reply, label):
    rows = [protocol.parse_layout_row(line, "A") for line in reply.encode().splitlines()]
    form, flow_unit = protocol.layout_of(rows)
    assert flow_unit == label
    assert protocol.parse_frame(FRAME + b" LCK", "A", form)[:2] == (0.2, "N2")
    assert protocol.parse_frame(FRAME.replace(b"+021.50 ", b""), "A", form) is None
    assert protocol.layout_of(rows[:3] + rows[4:]) is None


@pytest.mark.parametrize("firmware", ["10v20.0-R24", "5v12.0-R22", "GP07R100"])
async def test_the_mass_flow_is_found_among_more_columns(tmp_path, firmware):
    async with rigged("alicat", tmp_path, timeout="5 s") as rig:
        rig.emulator.firmware = firmware
        rig.emulator.columns = "pressure", "barometer", "temperature", "volume", "mass", "set_point", "gas", "valve"
        await rig.read_good(driver := await rig.connect(), count=1)
        assert (rig.identity.model, rig.identity.serial) == (rig.case.model, "100065, 100066")
        assert f"firmware {firmware.partition('.')[0]}" in rig.identity.details["A"]
        assert driver.warnings() == []


async def test_a_frame_with_no_mass_flow_is_refused(tmp_path):
    async with rigged("alicat", tmp_path) as rig:
        rig.emulator.columns = "pressure", "temperature", "volume", "set_point", "gas"
        with pytest.raises(InstrumentError, match="A sends no mass flow"):
            await rig.connect()


async def test_a_unit_that_refuses_to_tell_of_itself_is_read_and_its_checks_are_said_to_be_missing(tmp_path):
    async with rigged("alicat", tmp_path, units={"A": {"gas": "Xe", "flow_unit": "SCCM"}}) as rig:
        answer = rig.emulator.answer
        rig.emulator.answer = lambda command: "?\r" if "D" in command else answer(command)
        driver = await rig.connect()
        assert (await driver.read()).value == pytest.approx(200, abs=PATIENCE_S)
        assert "reference not checked" in rig.identity.details["A"]
        assert "fourth number" in driver.warnings()[0]


async def test_a_lost_list_of_columns_does_not_make_another_number_the_mass_flow(tmp_path):
    async with rigged("alicat", tmp_path, units={"A": {"gas": "Xe", "flow_unit": "SCCM"}}) as rig:
        rig.emulator.columns = "pressure", "barometer", "temperature", "volume", "mass", "set_point", "gas"
        driver, answer = await rig.connect(), rig.emulator.answer
        rig.emulator.answer = lambda command: "" if "??D" in command else answer(command)
        with pytest.raises(InstrumentError, match="no longer lists its columns"):
            await driver.identify("A")  # as after any missed reply
