"""What programs can depend on, one promise a line. `python -m tests.released.surface` prints it."""

import inspect
from ast import literal_eval
from importlib import import_module

import typer
from pydantic import BaseModel

import adalloc
from app.api import create_api
from app.cli import cli
from app.settings import Settings
from worker.settings import WorkerSettings

TICKETS = ["worker.tasks.run_job", "worker.tasks.run_quote"]
"""Queued tickets hold these names."""


def surface(earlier=()):
    """HTTP, the command line, settings and `adalloc.*`; and what is left of `earlier` promises.

    The first two releases also listed the names of several packages.
    """
    names = [f"adalloc.{name}" for name in adalloc.__all__] + TICKETS
    names += [line.split()[1] for line in earlier if line.startswith("python ")]
    return {*_http(), *_commands(), *_settings(), *_python(set(names))}


def broken(promises, offered):
    """The promises that `offered` does not keep. A schema that needs fewer fields keeps its own."""
    needs = dict(line.split(" needs ") for line in offered if " needs " in line)

    def needs_no_more(promise):
        name, _, fields = promise.partition(" needs ")
        is_schema = name.startswith("schema ") and fields and name in needs
        return is_schema and set(literal_eval(needs[name])) <= set(literal_eval(fields))

    return sorted(line for line in set(promises) - offered if not needs_no_more(line))


def _http():
    spec = create_api(Settings(redis_url="redis://127.0.0.1:1")).openapi()
    for path, methods in spec["paths"].items():
        for method, operation in methods.items():
            route = f"route {method.upper()} {path}"
            parameters = operation.get("parameters", [])
            yield f"{route} needs {sorted(p['name'] for p in parameters if p.get('required'))}"
            yield from (f"{route} takes {parameter['name']}" for parameter in parameters)
            yield from (f"{route} gives {code}" for code in operation["responses"] if code < "400")
    for name, schema in spec["components"]["schemas"].items():
        if schema.get("additionalProperties") is False:
            yield f"schema {name} needs {sorted(schema.get('required', []))}"
        for field, shape in schema.get("properties", {}).items():
            yield f"schema {name}.{field}"
            yield from (f"schema {name}.{field} may be {value}" for value in shape.get("enum", []))


def _commands():
    for name, command in typer.main.get_command(cli).commands.items():
        yield f"command {name} needs {[p.name for p in command.params if p.required]}"
        for parameter in command.params:
            for flag in parameter.opts + parameter.secondary_opts:
                yield f"command {name} {flag}"


def _settings():
    for name in {*Settings.model_fields, *WorkerSettings.model_fields}:
        yield f"setting ADALLOC_{name.upper()}"


def _python(names):
    for path in names:
        module, _, name = path.rpartition(".")
        if module not in names:  # The members of a class are listed with it.
            yield from _uses(f"python {path}", getattr(import_module(module), name))


def _uses(name, thing):
    yield name
    if inspect.isfunction(thing):
        yield from _arguments(name, thing)
    elif inspect.isclass(thing) and issubclass(thing, BaseModel):
        yield from (f"{name}.{field}" for field in thing.model_fields)
    elif inspect.isclass(thing) and thing.__module__.startswith("adalloc"):
        if issubclass(thing, tuple):
            yield f"{name} unpacks into {thing._fields}"
        elif inspect.isfunction(thing.__init__):
            yield from _arguments(name, thing.__init__)
        for member in {*dir(thing), *getattr(thing, "__dataclass_fields__", ())}:
            if not member.startswith("_") and member not in (*dir(tuple), *dir(Exception)):
                yield from _uses(f"{name}.{member}", getattr(thing, member, None))


def _arguments(name, function):
    parameters = list(inspect.signature(function).parameters.values())
    yield f"{name} needs {[p.name for p in parameters if p.default is p.empty]}"
    for place, parameter in enumerate(parameters):
        if parameter.default is not parameter.empty:
            where = "by name" if parameter.kind is parameter.KEYWORD_ONLY else f"at {place}"
            yield f"{name} takes {parameter.name} {where}"


if __name__ == "__main__":
    print(*sorted(surface()), sep="\n")
