import re
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import get_args

import pytest
from pydantic import BaseModel

from support.brokers import Mosquitto
from support.cli import invoke
from support.daemons import LiveStand, patient
from thrustd.core.stand.channels import Role
from thrustd.core.uncertainty.gum import LOAD_CELL_TERMS
from thrustd.daemon.config.loading import load_example
from thrustd.daemon.config.schema import Document
from thrustd.daemon.config.web import WebTable
from thrustd.daemon.runtime.launch import compile_kernels

ROOT = Path(__file__).resolve().parents[2]
THRUSTS_N = {"vf6": 0.6, "displacement": 0.06, "torsional": 150e-6, "load_cell": 2.6e6}


def test_every_shipped_example_is_run_and_has_nothing_to_warn_of():
    assert {path.stem for path in (ROOT / "config").glob("*.toml")} == set(THRUSTS_N)
    assert [load_example(name).notes for name in THRUSTS_N] == [()] * 4


def test_lees_stand_gives_the_budget_of_his_table_5():
    arguments = "budget", ROOT / "config/load_cell.toml", "--thrust", "2600 kN"
    stated = invoke(*arguments, "--json").json["stated"]
    assert tuple(stated["terms"]) == LOAD_CELL_TERMS
    percent = {name: term["u_N"] / 26e3 for name, term in stated["terms"].items() if term["u_N"]}
    assert list(percent.values()) == pytest.approx([0.02127, 0.05312, 0.1732, 0.01443, 0.1039, 0.0437], rel=6e-4)
    assert "u_c = 0.2149 %, ν_eff = 7.08, k = 2.423 at 95.45 %, U = 0.521 %" in invoke(*arguments).out


def test_lees_cells_give_the_term_that_he_rounds():
    terms = {term.name: term for term in load_example("load_cell", {"terms": {"cells": None}}).setup.terms}
    assert terms["cells"].relative == pytest.approx(0.092e-2, abs=0.0005e-2)


def fire(stand, thrust_N):
    stand.ready()
    stand.rig.override(thrust_N=thrust_N)
    stand.mqtt.wait_for("reading", lambda reading: reading["valid"] and reading["thrust_N"] > 0.99 * thrust_N)
    return stand.mqtt.wait_for("reading", lambda reading: reading["valid"] and reading["U_N"] < 0.02 * thrust_N)


def test_each_example_reads_the_true_thrust_through_its_drivers(tmp_path):
    """All at once, as nearly all of the time is spent waiting for the stands."""
    compile_kernels(load_example("vf6"))  # into the cache, and not four times over
    with Mosquitto(tmp_path / "broker") as broker, ThreadPoolExecutor(len(THRUSTS_N)) as pool:

        def run(name):
            lenient = patient(load_example(name).instruments)
            brisk = {"measurement": {"zero_on_start": True, "zero_duration": "2 s"}, "web": {"enabled": False}}
            with LiveStand(tmp_path / name, brisk, lenient, example=name, broker=broker) as stand:
                return fire(stand, THRUSTS_N[name])

        readings = dict(zip(THRUSTS_N, pool.map(run, THRUSTS_N), strict=True))
    for name, reading in readings.items():
        assert reading["low_N"] < THRUSTS_N[name] < reading["high_N"], name


def tables_in(annotation):
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        yield annotation
    for argument in get_args(annotation):
        yield from tables_in(argument)


def keys_of(model, section):
    """Each key, with the top-level table that it lies in."""
    for name, field in model.model_fields.items():
        yield section, field.alias or name
        for table in tables_in(field.annotation):
            if table is not WebTable:
                yield from keys_of(table, section or name)


def test_the_reference_names_every_key_under_its_table():
    _, *parts = re.split(r"^## (.+)$", (ROOT / "docs/configuration.md").read_text(), flags=re.MULTILINE)
    sections = {
        found[1] if (found := re.match(r"`\[(\w+)", heading)) else heading: text
        for heading, text in zip(parts[::2], parts[1::2], strict=True)
    }
    wanted = [*keys_of(Document, ""), *(("channels", role) for role in get_args(Role))]
    wanted += [("terms", name) for name in LOAD_CELL_TERMS]
    assert ("calibration", "settle_timeout") in wanted
    missing = [
        f"{section}.{key}"
        for section, key in wanted
        if key not in sections and not re.search(rf"[`.]{key}[]`.]", sections[section or "Top level"])
    ]
    assert not missing
