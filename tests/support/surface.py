"""What programs can be written against: routes, the API's fields, commands, flags, functions and classes.

`describe` records all of that for a release, and `breaks` names what today's code no longer offers of such a record.
"""

import importlib
import inspect
import pkgutil
from enum import Enum
from functools import cache
from types import FunctionType

import click

PACKAGES = ("backoffice", "portal", "sandbox", "shared")
_DEFINITIONS = (type, FunctionType, type(cache(print)))
_BY_POSITION = (inspect.Parameter.POSITIONAL_ONLY, inspect.Parameter.POSITIONAL_OR_KEYWORD)
_COLLECTING = (inspect.Parameter.VAR_POSITIONAL, inspect.Parameter.VAR_KEYWORD)


def describe(app, command):
    return {"routes": routes(app), "api": api(app), "commands": commands(command), "python": python()}


def breaks(released, app, command):
    found = [f"The route {route} is gone." for route in sorted(set(released["routes"]) - set(routes(app)))]
    found += api_breaks(released["api"], api(app))
    found += command_breaks(released["commands"], commands(command))
    return found + python_breaks(released["python"])


def routes(app):
    rules = app.url_map.iter_rules()
    return sorted({f"{method} {rule.rule}" for rule in rules for method in rule.methods - {"HEAD", "OPTIONS"}})


def api(app):
    """Describe each operation of the API: what it takes, what it requires, and what it answers."""
    document = app.test_client().get("/api/v1/openapi.json").json
    operations = {}
    for path, methods in document["paths"].items():
        for method, operation in methods.items():
            if method == "parameters":
                continue
            takes, requires, answers = set(), set(), set()
            for parameter in (*methods.get("parameters", ()), *operation.get("parameters", ())):
                parameter = _resolved(document, parameter)
                name = f"{parameter['in']}:{parameter['name']}"
                takes.update(_fields(document, parameter.get("schema", {}), name, requires))
                requires.update([name] if parameter.get("required") else [])
            for media_type, body in operation.get("requestBody", {}).get("content", {}).items():
                takes.update(_fields(document, body.get("schema", {}), media_type, requires))
            for status, response in operation["responses"].items():
                if status.startswith("2"):
                    answers.add(status)
                    for body in _resolved(document, response).get("content", {}).values():
                        answers.update(_fields(document, body.get("schema", {}), status, set()))
            described = {"takes": sorted(takes), "requires": sorted(requires), "answers": sorted(answers)}
            operations[f"{method.upper()} {path}"] = described
    return operations


def _resolved(document, part):
    if "$ref" not in part:
        return part
    _root, *steps = part["$ref"].split("/")
    for step in steps:
        document = document[step]
    return document


def _fields(document, schema, path, required):
    schema = _resolved(document, schema)
    types = schema.get("type", [])
    yield from (f"{path} {kind}" for kind in ([types] if isinstance(types, str) else types) if kind != "null")
    yield from (f"{path} ={value}" for value in schema.get("enum", ()) if value is not None)
    required.update(f"{path}.{name}" for name in schema.get("required", ()))
    for name, field in schema.get("properties", {}).items():
        yield from _fields(document, field, f"{path}.{name}", required)
    if "items" in schema:
        yield from _fields(document, schema["items"], f"{path}[]", required)
    for variant in (*schema.get("allOf", ()), *schema.get("anyOf", ()), *schema.get("oneOf", ())):
        yield from _fields(document, variant, path, required)


def api_breaks(released, today):
    found = []
    for name, old in released.items():
        if (new := today.get(name)) is None:
            found.append(f"{name} is no longer in the OpenAPI document.")
            continue
        for verb in ("takes", "answers"):
            found += [f"{name} no longer {verb} {field}." for field in sorted(set(old[verb]) - set(new[verb]))]
        # What a new, optional object requires inside itself breaks nobody.
        known = {field.partition(" ")[0] for field in old["takes"]}
        for field in sorted(set(new["requires"]) - set(old["requires"])):
            if "." not in field or field.rpartition(".")[0] in known:
                found.append(f"{name} now requires {field}.")
    return found


def commands(command, name="tallyport"):
    """Describe each command: its arguments in order, its flags, the choices of both, and which are required."""
    described = {"arguments": [], "flags": [], "requires": []}
    for parameter in command.params:
        names = [*parameter.opts, *parameter.secondary_opts]
        if isinstance(parameter, click.Argument):
            names = [f"argument {len(described['arguments']) + 1}"]
            described["arguments"] += names
        else:
            described["flags"] += [flag if parameter.is_flag else f"{flag} VALUE" for flag in names]
        described["flags"] += [f"{names[0]} ={choice}" for choice in getattr(parameter.type, "choices", ())]
        described["requires"] += names[:1] if parameter.required else []
    found = {name: described}
    if isinstance(command, click.Group):
        context = click.Context(command)
        for below in command.list_commands(context):
            found |= commands(command.get_command(context, below), f"{name} {below}")
    return found


def command_breaks(released, today):
    found = []
    for name, old in released.items():
        if (new := today.get(name)) is None:
            found.append(f"The command `{name}` is gone.")
            continue
        lost = {*old["arguments"], *old["flags"]} - {*new["arguments"], *new["flags"]}
        found += [f"`{name}` no longer takes {flag}." for flag in sorted(lost)]
        found += [f"`{name}` now requires {flag}." for flag in new["requires"] if flag not in old["requires"]]
    return found


def python():
    """Describe each module: its public functions, classes and members, with their parameters."""
    found = {}
    for module in _modules():
        names = found[module.__name__] = {}
        for name, value in vars(module).items():
            if name.startswith("_") or not issubclass(type(value), _DEFINITIONS) or value.__module__ != module.__name__:
                continue
            names[name] = _parameters(value)
            if inspect.isclass(value):
                for member in _members(value):
                    names[f"{name}.{member}"] = _parameters(_member(value, member))
    return found


def _modules():
    yield importlib.import_module("wsgi")
    for package in map(importlib.import_module, PACKAGES):
        for found in pkgutil.walk_packages(package.__path__, f"{package.__name__}."):
            if not found.name.startswith("shared.migrations"):
                yield importlib.import_module(found.name)


def _members(cls):
    names = [*vars(cls), *getattr(cls, "__members__", ()), *vars(cls).get("__annotations__", ())]
    return [name for name in dict.fromkeys(names) if not name.startswith("_")]


def _member(cls, name):
    """Return a class's method, or None for any other member. Raises AttributeError if it has none of that name."""
    try:
        value = inspect.getattr_static(cls, name)
    except AttributeError:
        declared = any(name in vars(base).get("__annotations__", ()) for base in cls.__mro__)
        if declared or name in getattr(cls, "_declared_fields", ()):
            return None
        raise
    is_method = inspect.isfunction(value) or isinstance(value, classmethod | staticmethod)
    return getattr(cls, name) if is_method else None


def _parameters(value):
    """Describe parameters as in "books entry size= *reason=": `=` marks a default, and `*` a keyword-only one."""
    if value is None or (inspect.isclass(value) and issubclass(value, Enum)):
        return None
    try:
        parameters = inspect.signature(value).parameters.values()
    except (TypeError, ValueError):
        return None
    words = []
    for parameter in parameters:
        if parameter.kind in _COLLECTING:
            words.append("..." if parameter.kind is parameter.VAR_POSITIONAL else "**")
        else:
            optional = "" if parameter.default is parameter.empty else "="
            words.append(f"{'' if parameter.kind in _BY_POSITION else '*'}{parameter.name}{optional}")
    return " ".join(words)


def python_breaks(released):
    found = []
    for module_name, names in released.items():
        try:
            module = importlib.import_module(module_name)
        except ImportError:
            found.append(f"The module {module_name} is gone.")
            continue
        for name, old in names.items():
            owner, _dot, member = name.partition(".")
            try:
                value = _member(getattr(module, owner), member) if member else getattr(module, owner)
            except AttributeError:
                found.append(f"{module_name}.{name} is gone.")
                continue
            if old is not None and not accepts(new := _parameters(value), old):
                found.append(f"{module_name}.{name} took ({old}), and now takes ({new}).")
    return found


def accepts(new, old):
    """Tell whether every call that fitted the parameters `old` fits `new`."""
    if new is None:
        return False
    new, old = new.split(), old.split()
    by_position = [[word.rstrip("=") for word in words if word[0] not in "*."] for words in (new, old)]
    if by_position[0][: len(by_position[1])] != by_position[1] or not {"...", "**"} & set(old) <= set(new):
        return False
    now, before = ({word.strip("*="): word[-1] == "=" for word in words if word.strip("*.")} for words in (new, old))
    return before.keys() <= now.keys() and all(optional or before.get(name) is False for name, optional in now.items())
