"""Checks the versions of stored formats, and keeps earlier releases' calls working."""

import json
from collections.abc import Callable
from functools import wraps
from typing import Any, TypeVar, cast

from inkbeam.schemas.errors import BadFileError

Function = TypeVar("Function", bound=Callable[..., Any])


class NewerFormatError(BadFileError):
    """A later release wrote this file."""


def parse_versioned(data: bytes, path: str, supported: int, if_damaged: str) -> dict[str, Any]:
    """Parse a JSON object whose `format_version` is at most `supported`."""
    try:
        fields = dict(json.loads(data))
        if (version := fields["format_version"]) > supported:
            raise NewerFormatError(path, f"format {version} needs a newer inkbeam; upgrade it")
    except (ValueError, KeyError, TypeError, RecursionError) as error:
        raise BadFileError(path, if_damaged) from error
    return fields


def accepts_keyword(old: str, *, meaning: str) -> Callable[[Function], Function]:
    """Let callers pass the argument `meaning` under the keyword `old` too."""

    def decorate(function: Function) -> Function:
        @wraps(function)
        def call(*arguments: Any, **keywords: Any) -> Any:
            renamed = {meaning: keywords.pop(old)} if old in keywords else {}
            return function(*arguments, **keywords, **renamed)

        return cast(Function, call)

    return decorate
