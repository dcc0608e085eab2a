"""What a program may rely on: each public name with its members and arguments, and each flag."""

import dataclasses
import inspect
from enum import Enum
from importlib import import_module
from importlib.metadata import entry_points

import typer
from pydantic import BaseModel

from tfm_sppy.cli.main import app

MODULES = ("tfm_sppy", "tfm_sppy.report", "scenario_creators.per_scenario")


def surface():
    """A dictionary from each name to its parts. A star marks a part that a caller must give."""
    found = {"tfm_sppy.methods": sorted(entry_points(group="tfm_sppy.methods").names)}
    for module in map(import_module, MODULES):
        for name in module.__all__:
            found[f"{module.__name__}.{name}"] = _parts(getattr(module, name))
    for name, command in typer.main.get_command(app).commands.items():
        found[f"tfm-sppy {name}"] = [
            _part(flag, parameter.required, i if not flag.startswith("-") else None)
            for i, parameter in enumerate(command.params)
            for flag in (*parameter.opts, *parameter.secondary_opts)
        ]
    return found


def _parts(thing):
    if inspect.isfunction(thing):
        return [
            _part(
                p.name,
                p.default is p.empty and p.kind != p.VAR_KEYWORD,
                i if p.kind == p.POSITIONAL_OR_KEYWORD else None,
            )
            for i, p in enumerate(inspect.signature(thing).parameters.values())
        ]
    if issubclass(thing, Enum):
        return [f"{member.name}={member.value}" for member in thing]
    if issubclass(thing, Exception):
        return [base.__name__ for base in thing.__mro__[1:]]
    properties = [name for name, member in vars(thing).items() if isinstance(member, property)]
    if issubclass(thing, BaseModel):
        fields = [_part(name, field.is_required()) for name, field in thing.model_fields.items()]
    elif dataclasses.is_dataclass(thing):
        fields = [field.name for field in dataclasses.fields(thing)]
    else:
        fields = [_part(name, False, i) for i, name in enumerate(thing._fields)]
    return fields + properties


def _part(name, required, position=None):
    return ("*" if required else "") + name + ("" if position is None else f"@{position}")
