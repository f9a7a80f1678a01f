"""Drivers of other packages, with the guide's own example, and the command that lists drivers."""

import re
import sys
import tomllib
from pathlib import Path

import numpy as np
import pytest

from support.cli import invoke
from support.instruments import CASES, Case, rigged
from thrustd.core.errors import Refusal
from thrustd.drivers import registry
from thrustd.drivers.driver import InstrumentError
from thrustd.drivers.emulators.registry import emulator_class

DOCS = Path(__file__).parents[3] / "docs"


@pytest.fixture
def install(tmp_path, monkeypatch):
    """Lays a package out as pip does."""

    def install(name, groups):
        info = tmp_path / f"{name.replace('-', '_')}-1.0.dist-info"
        info.mkdir()
        (info / "METADATA").write_text(f"Metadata-Version: 2.1\nName: {name}\nVersion: 1.0\n")
        sections = (f"[{group}]\n" + "".join(f"{k} = {v}\n" for k, v in e.items()) for group, e in groups.items())
        (info / "entry_points.txt").write_text("".join(sections))
        monkeypatch.syspath_prepend(tmp_path)
        registry.plugins.cache_clear()

    yield install
    registry.plugins.cache_clear()
    for module in ("gauge_driver", "gauge_emulator"):
        sys.modules.pop(module, None)


async def test_the_guides_example(tmp_path, install):
    driver, emulator, project = re.findall(r"```\w+\n(.*?)```", (DOCS / "writing-a-driver.md").read_text(), re.DOTALL)
    assert len(driver.splitlines()) <= 42
    (tmp_path / "gauge_driver.py").write_text(driver)
    (tmp_path / "gauge_emulator.py").write_text(emulator)
    project = tomllib.loads(project)["project"]
    install(project["name"], project["entry-points"])

    (listed,) = invoke("drivers", "gauge", "--json").json["drivers"]
    assert (listed["package"], listed["description"]) == ("thrustd-gauge", "The example pressure gauge.")
    assert listed["options"][-1]["description"].startswith("What the gauge sends")
    case = Case("gauge", {"port": "emulated", "interval": "10 ms"}, "", {"pressure": (2.5e-6, 0, 1e-12)}, "")
    async with rigged(case, tmp_path) as rig:
        gauge = await rig.connect()
        await rig.read_good(gauge)
        assert rig.identity.serial == "0042"
        await rig.emulator.set_fault("out_of_range")
        assert np.isnan((await gauge.read()).value).all()
        await rig.emulator.set_fault("babbling")
        with pytest.raises(InstrumentError, match="baud rate"):
            await gauge.read()


def test_broken_packages_are_named_and_spoil_nothing_else(install):
    jewell = "thrustd.drivers.instruments.jewell"
    offers = {"absent": "no_such_module:Driver", "odd": "math:pi", "alicat": f"{jewell}:Jewell"}
    install("one", {"thrustd.drivers": offers | {"twice": f"{jewell}:Jewell", "tilt": f"{jewell}:Jewell"}})
    install("two", {"thrustd.drivers": {"twice": "math:pi"}})
    errors = {driver["name"]: driver["error"] for driver in invoke("drivers", "--json").json["drivers"]}
    assert "of one cannot be loaded (ModuleNotFoundError" in errors.pop("absent")
    assert "subclass of Driver" in errors.pop("odd")
    assert "of one and two is offered twice" in errors.pop("twice")
    assert not any(errors.values())
    assert registry.driver_class("alicat").__name__ == "Alicat"
    assert invoke("drivers", "absent").code == 1
    with pytest.raises(Refusal, match="comes with no emulator"):
        emulator_class("tilt")


def test_the_command_lists_drivers_and_options():
    assert [driver["name"] for driver in invoke("drivers", "--json").json["drivers"]] == registry.driver_names()
    assert re.search(r'units\.NAME\.reference_temperature +"25 degC"', invoke("drivers", "alicat").out)
    assert "stream_port" in invoke("drivers").out
    assert "stream_port" not in invoke("drivers", "--brief").out
    assert "did you mean 'labjack'" in invoke("drivers", "LabJak").err


@pytest.mark.parametrize("case", {case.driver: case for case in CASES.values()}.values(), ids=lambda c: c.driver)
def test_a_default_can_be_typed_as_it_is_shown_and_every_key_is_documented(case):
    options = invoke("drivers", case.driver, "--json").json["drivers"][0]["options"]
    assert options and [option["key"] for option in options if not option["description"]] == []
    top = [option for option in options if "." not in option["key"]]
    required = {option["key"]: case.keys[option["key"]] for option in top if option["required"]}
    shown = {option["key"]: option["default"] for option in top if option["default"] is not None}
    validate = registry.driver_class(case.driver).options_type.model_validate
    assert validate(required | shown).model_dump() == validate(required).model_dump()
    manual = (DOCS / "instruments.md").read_text()
    assert [o["key"] for o in options if not re.search(rf"[`.]{o['key'].split('.')[-1]}`", manual)] == []


def test_the_manuals_examples_are_valid():
    examples = re.findall(r"```toml\n(.*?)```", (DOCS / "instruments.md").read_text(), re.DOTALL)
    shown = set()
    for table in map(tomllib.loads, examples):
        shown.add(name := table.pop("driver"))
        assert registry.driver_class(name).options_type.model_validate(table).channel_list()
    assert sorted(shown) == registry.driver_names()
