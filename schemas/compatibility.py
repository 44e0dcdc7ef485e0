"""Keeps calls working that name an argument as an earlier release did."""

from collections.abc import Callable
from functools import wraps
from typing import Any, TypeVar, cast

Function = TypeVar("Function", bound=Callable[..., Any])


def accepts_keyword(old: str, *, meaning: str) -> Callable[[Function], Function]:
    """Let callers pass the argument `meaning` under the keyword `old` too."""

    def decorate(function: Function) -> Function:
        @wraps(function)
        def call(*arguments: Any, **keywords: Any) -> Any:
            renamed = {meaning: keywords.pop(old)} if old in keywords else {}
            return function(*arguments, **keywords, **renamed)

        return cast(Function, call)

    return decorate
