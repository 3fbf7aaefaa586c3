"""python -m tests.release.interface

Describes what programs can rely on: the HTTP API, the command line, the settings and the Python
names. Run it at each release, to keep that description in `kept/`. Earlier ones stay for good.
"""

import ast
import inspect
import json
import pkgutil
import sys
from pathlib import Path
from typing import Literal, get_args, get_origin

import typer.main

KEPT = Path(__file__).parent / "kept"

# Importable from here, with all their public members.
_ENTRY_POINTS = [
    "doeservice:Client",
    "doeservice.api.app:create_app",
    "doeservice.cli.main:main",
    "doeservice.engine.data:ResponseData",
    "doeservice.engine.data:collect",
    "doeservice.engine.designs.base:OneShotDesign",
    "doeservice.engine.history:History",
    "doeservice.engine.history:Run",
    "doeservice.engine.history:Scenario",
    "doeservice.engine.metamodels.base:MetamodelOptions",
    "doeservice.engine.method:Method",
    "doeservice.engine.method:Step",
    "doeservice.engine.rehearsal:Rehearsal",
    "doeservice.engine.replication.samples:sample_of",
    "doeservice.engine.study:Study",
]
# Dask's workers unpickle from these, and may have another release than the script.
_PICKLED_MODULES = ["doeservice.client.functions", "doeservice.client.runs"]
_PROSE = ("description", "summary", "title", "examples")


def describe(python_names=None):
    """Today's interface. Python objects are looked up by these names, or else by today's."""
    from doeservice.api.app import create_app
    from doeservice.cli.main import app
    from doeservice.settings import Settings

    return {
        "http": _without_prose(create_app().openapi()),
        "commands": dict(_commands("doe", typer.main.get_command(app))),
        "settings": sorted(f"DOE_{name.upper()}" for name in Settings.model_fields),
        "python": {
            name: description
            for name in python_names or _python_names()
            if (description := _python_object(name)) is not None
        },
    }


def _without_prose(part, holds_names=False):
    if isinstance(part, list):
        return [_without_prose(each) for each in part]
    if not isinstance(part, dict):
        return part
    return {
        key: _without_prose(value, key == "properties" and not holds_names)
        for key, value in part.items()
        if holds_names or key not in _PROSE
    }


def _commands(path, command):
    arguments = [each for each in command.params if each.param_type_name == "argument"]
    options = [each for each in command.params if each.param_type_name == "option"]
    parameters = {f"argument {place}": each for place, each in enumerate(arguments, 1)}
    parameters |= {flag: each for each in options for flag in each.opts + each.secondary_opts}
    yield path, {name: _command_parameter(each) for name, each in parameters.items()}
    for name, subcommand in getattr(command, "commands", {}).items():
        yield from _commands(f"{path} {name}", subcommand)


def _command_parameter(parameter):
    annotation = parameter.type_descriptor.annotation
    if get_origin(annotation) is list:
        [annotation] = get_args(annotation)
    choices = list(get_args(annotation)) if get_origin(annotation) is Literal else []
    return {
        "type": "choice" if choices else annotation.__name__,
        "choices": choices,
        "minimum": parameter.min,
        "maximum": parameter.max,
        "required": parameter.required,
        "repeats": parameter.multiple or parameter.nargs == -1,
        "variable": parameter.envvar,
    }


def _python_names():
    from doeservice import client
    from doeservice.engine.registry import METAMODELS, METHODS

    names = [*_ENTRY_POINTS, *(f"doeservice.client:{name}" for name in client.__all__)]
    names += [f"{each.__module__}:{each.__name__}" for each in (*METHODS, *METAMODELS)]
    for module in _PICKLED_MODULES:
        names += [
            f"{module}:{name}"
            for name, value in vars(pkgutil.resolve_name(module)).items()
            if inspect.isclass(value) and value.__module__ == module and name[0] != "_"
        ]
    return names


def _python_object(name):
    """Its parameters, members and base classes, or None if there is no such object."""
    try:
        found = pkgutil.resolve_name(name)
    except (ImportError, AttributeError):
        return None
    if not inspect.isclass(found):
        return {"parameters": _parameters(found), "members": {}, "bases": [], "abstract": []}
    return {
        "parameters": _parameters(found),
        "members": _members(found),
        "bases": [base.__name__ for base in found.__mro__[1:] if _is_public_base(base)],
        "abstract": sorted(getattr(found, "__abstractmethods__", ())),
    }


def _is_public_base(base):
    return issubclass(base, BaseException) or f"{base.__module__}:{base.__name__}" in _ENTRY_POINTS


def _members(cls):
    """The parameters of each public method, and None for each attribute."""
    own_classes = [each for each in cls.__mro__ if each.__module__.startswith("doeservice")]
    names = set(getattr(cls, "model_fields", ()))
    for each in own_classes:
        names.update(vars(each), inspect.get_annotations(each))
        names.update(_assigned_attributes(each))
    special = {"__call__", "__enter__", "__exit__", "__iter__", "__len__", "__getitem__"}
    members = {}
    for name in sorted(names):
        if name in special or not name.startswith(("_", "model_")):
            member = getattr(cls, name, None)
            is_method = inspect.isfunction(member) or inspect.ismethod(member)
            members[name] = _parameters(member) if is_method else None
    return members


def _assigned_attributes(cls):
    for node in ast.walk(ast.parse(inspect.getsource(cls))):
        is_assigned = isinstance(node, ast.Attribute) and isinstance(node.ctx, ast.Store)
        if is_assigned and ast.unparse(node.value) == "self":
            yield node.attr


def _parameters(function):
    try:
        signature = inspect.signature(function)
    except ValueError:  # an exception without an __init__ of its own
        return []
    return [
        {"name": each.name, "kind": each.kind.name, "required": each.default is each.empty}
        for each in signature.parameters.values()
    ]


def _without_internal_methods(python):
    """A registered class promises its fields, and the interface of its base class."""
    for name, description in python.items():
        if name not in _ENTRY_POINTS and name.startswith("doeservice.engine"):
            fields = pkgutil.resolve_name(name).model_fields
            description["members"] = dict.fromkeys(fields)
    return python


def main():
    from doeservice import __version__

    target = KEPT / f"{__version__}.json"
    if target.exists():
        sys.exit(f"{target} exists. A release's description is never written again.")
    interface = describe()
    interface["python"] = _without_internal_methods(interface["python"])
    target.write_text(json.dumps(interface, separators=(",", ":"), sort_keys=True) + "\n")


if __name__ == "__main__":
    main()
