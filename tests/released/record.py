"""What a program can rely on, as lines of text. Run it at a release to record that release:

python tests/released/record.py NAME... > tests/released/version_N/names.txt
"""

import dataclasses
import importlib
import inspect
import sys

import click


def find(dotted):
    """From `module:name` or `module:name.member`. A dataclass field with no default is None."""
    module, _, path = dotted.partition(":")
    name, _, member = path.partition(".")
    found = getattr(importlib.import_module(module), name)
    if member and member not in members(found):
        raise AttributeError(f"{dotted} is gone")
    return getattr(found, member, None) if member else found


def members(thing):
    if not inspect.isclass(thing) or issubclass(thing, Exception):
        return []
    fields = dataclasses.fields(thing) if dataclasses.is_dataclass(thing) else []
    return sorted(n for n in {*dir(thing), *(f.name for f in fields)} if not n.startswith("_"))


def arguments(thing):
    """`name` for a required argument, `name=` for an optional one, and `*` before keywords."""
    if not (inspect.isfunction(thing) or inspect.ismethod(thing) or members(thing)):
        return []
    words = []
    for argument in inspect.signature(thing).parameters.values():
        if argument.kind is argument.KEYWORD_ONLY and "*" not in words:
            words.append("*")
        if argument.kind not in (argument.VAR_POSITIONAL, argument.VAR_KEYWORD):
            words.append(argument.name + "=" * (argument.default is not argument.empty))
    return words


def flags(command, path="rmot"):
    """Each command's flags, by its words joined with `/`."""
    options = [flag for p in command.params for flag in (*p.opts, *p.secondary_opts)]
    found = {path: sorted(flag for flag in options if flag.startswith("-"))}
    if isinstance(command, click.Group):
        context = click.Context(command)
        for name in command.list_commands(context):
            found |= flags(command.get_command(context, name), f"{path}/{name}")
    return found


if __name__ == "__main__":
    for name in sys.argv[1:]:
        for dotted in (name, *(f"{name}.{member}" for member in members(find(name)))):
            print(dotted, *arguments(find(dotted)))
    for command, options in flags(find("rmot_lib.cli:main")).items():
        print(command, *options)
