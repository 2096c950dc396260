"""The library's messages name Python arguments in backticks. A command shows its flags instead."""

import re

_ARGUMENT = re.compile(r"`([a-z_]+)=([^`]*)`")
_ENTRY = re.compile(r'"?([^"{}:, ]+)"?: "?([^"{},]+)"?')
_RENAMED = {"columns": "column", "option_type": "type", "references": "reference"}


def as_flags(message: str) -> str:
    """`min_days=0` becomes --min-days 0, and `columns={"bid": NAME}` --column bid=NAME."""
    return _ARGUMENT.sub(lambda found: _flag(*found.groups()), message)


def _flag(argument: str, value: str) -> str:
    flag = "--" + _RENAMED.get(argument, argument).replace("_", "-")
    if (argument, value) == ("day_first", "False"):
        return "--month-first"
    if value in ("", "True"):
        return flag
    if value.startswith("{"):
        return " ".join(f"{flag} {key}={entry}" for key, entry in _ENTRY.findall(value))
    return flag + " " + value.strip('"')
