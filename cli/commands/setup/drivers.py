"""`thrustd drivers`: the instrument drivers and their options."""

import ast
import contextlib
import functools
import inspect
import itertools
import json
import textwrap
from collections.abc import Iterator
from typing import TYPE_CHECKING, Annotated, Any, Literal, get_args, get_origin

import typer

from thrustd.cli.terminal.output import JsonFlag, console, plain_table, print_json
from thrustd.core.errors import Refusal
from thrustd.core.quantities.units import parse_temperature_K

if TYPE_CHECKING:
    from pydantic import BaseModel
    from pydantic.fields import FieldInfo


def drivers(
    name: Annotated[str | None, typer.Argument(help="Show this driver only.", show_default=False)] = None,
    brief: Annotated[bool, typer.Option("--brief", help="Leave the options out of the table.")] = False,
    as_json: JsonFlag = False,
) -> None:
    """List the instrument drivers with their options and defaults."""
    from thrustd.drivers.registry import driver_class, driver_names

    if name is not None:
        driver_class(name)  # refuses one that is unknown or broken
    described = [_describe(each) for each in (driver_names() if name is None else [name])]
    if as_json:
        print_json({"drivers": described})
        return
    if name is None or brief:
        console().print(plain_table(["Driver", "Reads"], [[d["name"], _summary(d)] for d in described]))
    for driver in described if not brief else ():
        if driver["options"]:
            console().print("\n" * (name is None) + f'driver = "{driver["name"]}"', style="bold")
            console().print(_summary(driver) + "\n")
            console().print(plain_table(["Key", "Default", "Meaning"], map(_row, driver["options"])))


def _describe(name: str) -> dict[str, Any]:
    from thrustd.drivers.registry import driver_class, driver_package

    known = {"name": name, "package": driver_package(name)}
    try:
        driver = driver_class(name)
    except Refusal as refusal:
        return known | {"description": None, "options": [], "error": str(refusal)}
    description = (driver.__doc__ or "").strip().partition("\n")[0]
    return known | {"description": description, "options": list(_options(driver.options_type)), "error": None}


def _options(table: "type[BaseModel]", prefix: str = "") -> Iterator[dict[str, Any]]:
    """Required keys come first, and the keys of inner tables last."""
    from pydantic import BaseModel

    inner, docstrings = [], _docstrings(table)
    for name, field in sorted(table.model_fields.items(), key=lambda item: not item[1].is_required()):
        key, parts = prefix + (field.alias or name), list(_parts(field.annotation))
        choices = [choice for part in parts if get_origin(part) is Literal for choice in get_args(part)]
        yield {
            "key": key,
            "required": field.is_required(),
            "default": _default(field, parts),
            "choices": choices or None,
            "description": " ".join((field.description or docstrings.get(name, "")).split()),
        }
        named = ".NAME." if get_origin(field.annotation) is dict else "."
        models = (part for part in parts if isinstance(part, type) and issubclass(part, BaseModel))
        inner += [(model, key + named) for model in models if model is not table]
    for model, path in inner:
        yield from _options(model, path)


@functools.cache
def _docstrings(table: type) -> dict[str, str]:
    """The text under each attribute. pydantic can collect these, but would do so at every start of the daemon."""
    found = {}
    for base in reversed(table.__mro__):
        with contextlib.suppress(OSError, TypeError):  # a package that ships no source
            source = "" if base.__module__.startswith("pydantic") else textwrap.dedent(inspect.getsource(base))
            for pair in itertools.pairwise(ast.iter_child_nodes(ast.parse(source or "pass").body[0])):
                match pair:
                    case ast.AnnAssign(target=ast.Name(id=name)), ast.Expr(value=ast.Constant(value=str(text))):
                        found[name] = text
    return found


def _parts(annotation: Any) -> Iterator[Any]:
    yield annotation
    for argument in get_args(annotation):
        yield from _parts(argument)


def _default(field: "FieldInfo", parts: list[Any]) -> Any:
    """As it would be typed: a quantity with its unit."""
    from pydantic_core import to_jsonable_python

    default: Any = None if field.is_required() else field.get_default(call_default_factory=True)
    for note in (*field.metadata, *parts) if isinstance(default, int | float) else ():
        parse = getattr(note, "func", None)
        if parse is parse_temperature_K:
            return f"{default - 273.15:.6g} degC"
        if unit := getattr(parse, "keywords", {}).get("unit"):
            return f"{default * 1000:.6g} ms" if unit == "s" and 0 < default < 1 else f"{default:.9g} {unit}"
    return to_jsonable_python(default, fallback=str)


def _summary(driver: dict[str, Any]) -> str:
    origin = "" if driver["package"] == "thrustd" else f" (from {driver['package']})"
    return str(driver["error"] or driver["description"] + origin)


def _row(option: dict[str, Any]) -> list[str]:
    default = "" if option["default"] in (None, "", []) else json.dumps(option["default"], ensure_ascii=False)
    choices = f" One of {', '.join(map(json.dumps, option['choices']))}." if option["choices"] else ""
    return [option["key"], "required" if option["required"] else default, option["description"] + choices]
