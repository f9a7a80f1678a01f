"""Reads and checks a configuration file. Nothing here touches an instrument."""

import codecs
import re
import tomllib
from collections.abc import Sequence
from dataclasses import dataclass
from functools import reduce
from importlib.resources import files
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from thrustd.core.calibration.records import Calibration
from thrustd.core.errors import Refusal
from thrustd.core.measurement.estimator import ThrustEstimator
from thrustd.core.stand.setup import Setup
from thrustd.core.uncertainty.regression import fit_warnings
from thrustd.daemon.config.instruments import Instrument, read_instruments
from thrustd.daemon.config.keys import KeyFault, at_key
from thrustd.daemon.config.messages import describe_errors
from thrustd.daemon.config.notify import MASK, Address, may_hold_address, read_addresses
from thrustd.daemon.config.schema import FORMAT, Document
from thrustd.daemon.config.stand import build_setup
from thrustd.drivers.links.broker import BrokerAccess, parse_address
from thrustd.drivers.links.secrets import read_secret

MAX_BYTES = 1 << 20
MAX_FAULTS_SHOWN = 8


@dataclass(frozen=True)
class Config:
    source: str
    text: str
    tables: dict[str, Any]  # as typed, with any changes made
    folder: Path  # what relative paths start from
    document: Document
    instruments: dict[str, Instrument]
    setup: Setup
    notes: tuple[str, ...]

    def path(self, typed: str) -> Path:
        return self.folder / Path(typed).expanduser()

    def broker_access(self) -> BrokerAccess | None:
        """None for the embedded broker. Secrets are read here, and only when they are needed."""
        table = self.document.mqtt
        if table.broker is None:
            return None
        try:
            password = read_secret(self.path(table.password_file) if table.password_file else None, table.password_env)
            files = table.ca_file, table.cert_file, table.key_file
            access = BrokerAccess.of(table.broker, table.username, password, table.tls, *files, locate=self.path)
            access.tls_context()
        except Refusal as refusal:
            raise Refusal(f"{self.source}: mqtt: {refusal}") from None
        return access

    def notice_addresses(self) -> list[Address]:
        table = self.document.notify
        try:
            return read_addresses(table, self.path(table.urls_file) if table.urls_file else None)
        except Refusal as refusal:
            raise Refusal(f"{self.source}: {refusal}") from None


def _decode(data: bytes) -> str:
    """TOML is UTF-8, but Windows editors add a byte-order mark or save UTF-16 or their code page."""
    if data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        text = data.decode("utf-16", errors="replace")
    else:
        try:
            text = data.decode("utf-8-sig")
        except UnicodeDecodeError as error:
            # µ and ° have the same bytes in every Western and Central European code page.
            line = data[: error.start].count(b"\n") + 1
            text = data.decode("latin-1")
            if any(re.search(r"[^\x00-\x7fµ°]", row.split("#")[0]) for row in text.splitlines()):
                raise KeyFault(f"line {line} is not UTF-8; save the file as UTF-8") from None
    return re.sub(r"\r\n?", "\n", text)


def _parse(text: str) -> dict[str, Any]:
    try:
        return tomllib.loads(text)
    except RecursionError:
        raise KeyFault("is nested too deeply") from None
    except ValueError as error:
        found = re.search(r"line (\d+)", str(error))
        line = text.split("\n")[int(found[1]) - 1].strip() if found else ""
        hint = ""
        if re.search(r"[“”‘’]", line):
            hint = '; use straight quotes (")'
        elif re.search(r"=\s*[-+]?[\d.,]+\s*[^\d\s.,#]", line):
            hint = '; a quantity goes in quotes, as in "2.4 um"'
        elif re.search(r"[\u00a0\u202f]", line):
            hint = "; it holds a no-break space: type a plain one"
        elif "\\" in line:
            hint = "; put a path with backslashes in single quotes"
        if found and may_hold_address(text, int(found[1])):
            raise KeyFault(
                f"{error}: the line is not shown, as it may hold a secret; an address goes in straight quotes"
            ) from None
        raise KeyFault(f"{error}: {line[:100]}{hint}".removesuffix(": ")) from None


def _merged(base: dict[str, Any], changes: dict[str, Any]) -> dict[str, Any]:
    merged = dict(base)
    for key, value in changes.items():
        if value is None:
            merged.pop(key, None)
        else:
            merged[key] = (
                _merged(base[key], value) if isinstance(value, dict) and isinstance(base.get(key), dict) else value
            )
    return merged


def _check_mqtt(document: Document) -> None:
    table = document.mqtt
    if table.broker is not None:
        with at_key("mqtt.broker"):
            parse_address(table.broker, table.tls)
        if (table.password_file or table.password_env) and not table.username:
            raise KeyFault("mqtt.username: is missing, and a password needs one")
    elif stray := sorted(table.model_fields_set - {"embedded_port"}):
        raise KeyFault(f"mqtt.{stray[0]}: the embedded broker has no logins or TLS; set mqtt.broker to use another")


def parse_config(data: bytes, source: str, folder: Path, *changes: dict[str, Any]) -> Config:
    """`changes` override keys of the file; None removes one."""
    try:
        text = _decode(data)
        tables = reduce(_merged, changes, _parse(text))
        if "format" not in tables:
            raise KeyFault(f"format: is missing; a stand's configuration begins with: format = {FORMAT}")
        if isinstance(tables["format"], int) and tables["format"] > FORMAT:
            raise KeyFault(f"format: {tables['format']} is from a newer thrustd; this one reads format {FORMAT}")
        try:
            document = Document.model_validate(tables)
        except ValidationError as error:
            raise KeyFault("\n".join(describe_errors(error, Document)[:MAX_FAULTS_SHOWN])) from None
        _check_mqtt(document)
        instruments, notes = read_instruments(document.instruments), list[str]()
        setup = build_setup(document, instruments, notes)
    except KeyFault as fault:
        told = re.sub(r"(?m)^notify\b.*", lambda line: re.sub(r"\w+://.*", MASK, line[0]), str(fault))
        raise Refusal(f"{source}: " + told.replace("\n", "\n  ")) from None
    if setup.calibration and setup.calibration.gain is None:
        notes += [f"calibration: {warning}" for warning in fit_warnings(setup.calibration.fit)]
    return Config(source, text, tables, folder, document, instruments, setup, tuple(notes))


def load_config(path: Path, *changes: dict[str, Any]) -> Config:
    try:
        with path.open("rb") as file:
            data = file.read(MAX_BYTES + 1)
    except OSError as error:
        raise Refusal(f"{path}: {error.strerror}") from None
    if len(data) > MAX_BYTES:
        raise Refusal(f"{path}: a configuration is at most {MAX_BYTES >> 20} MiB; is this the right file?")
    return parse_config(data, str(path), path.absolute().parent, *changes)


def load_example(name: str, *changes: dict[str, Any]) -> Config:
    data = files("thrustd.config").joinpath(f"{name}.toml").read_bytes()
    return parse_config(data, f"{name}.toml", Path.cwd(), *changes)


def design_estimator(config: Config, saved: Sequence[Calibration] = ()) -> ThrustEstimator:
    """With the configuration's own calibration, or else the `saved`; refuses limits that it cannot meet."""
    estimator = ThrustEstimator(config.setup)
    try:
        estimator.set_calibration([config.setup.calibration] if config.setup.calibration else saved)
    except Refusal as refusal:
        raise Refusal(f"{config.source}: limits.uncertainty: {refusal}") from None
    return estimator
