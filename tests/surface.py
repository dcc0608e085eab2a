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
    """Return each name's parts. A star marks one that must be given, and @ gives its position."""
    parts_by_name = {"tfm_sppy.methods": sorted(entry_points(group="tfm_sppy.methods").names)}
    for module in map(import_module, MODULES):
        for name in module.__all__:
            parts_by_name[f"{module.__name__}.{name}"] = _parts(getattr(module, name))
    for name, command in typer.main.get_command(app).commands.items():
        parts_by_name[f"tfm-sppy {name}"] = [
            _part(flag, parameter.required, i if not flag.startswith("-") else None)
            for i, parameter in enumerate(command.params)
            for flag in (*parameter.opts, *parameter.secondary_opts)
        ]
    return parts_by_name


def _parts(public):
    if inspect.isfunction(public):
        return [
            _part(
                p.name,
                p.default is p.empty and p.kind != p.VAR_KEYWORD,
                i if p.kind == p.POSITIONAL_OR_KEYWORD else None,
            )
            for i, p in enumerate(inspect.signature(public).parameters.values())
        ]
    if issubclass(public, Enum):
        return [f"{member.name}={member.value}" for member in public]
    if issubclass(public, Exception):
        return [base.__name__ for base in public.__mro__[1:]]
    properties = [name for name, member in vars(public).items() if isinstance(member, property)]
    if issubclass(public, BaseModel):
        fields = [_part(name, field.is_required()) for name, field in public.model_fields.items()]
    elif dataclasses.is_dataclass(public):
        fields = [field.name for field in dataclasses.fields(public)]
    else:
        fields = [_part(name, False, i) for i, name in enumerate(public._fields)]
    return fields + properties


def _part(name, required, position=None):
    return ("*" if required else "") + name + ("" if position is None else f"@{position}")
