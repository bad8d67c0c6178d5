"""Says in one line what went wrong in a user's code, and where. A worker's traceback never reaches the user."""

from __future__ import annotations

import os
import re
import sys
import traceback
from collections.abc import Callable
from types import FrameType
from typing import Any

from comparison.methods.own.fingerprint import VERSIONED, is_installed
from reference import InputError

# After the cause of a tracing error, JAX adds paragraphs that start like these. They are about its own workings.
_BOILERPLATE = re.compile(
    r"\n(The error occurred while tracing|This \w*Tracer|See https://|Revise the|JAX transformations|If using `jit`)"
)


def explained(error: BaseException) -> str:
    """The type and the message of this `error`, with the innermost line of the user's code that led to it."""
    # Of equal frames `max` takes the first, which is here the innermost.
    frames = reversed(list(traceback.walk_tb(error.__traceback__)))
    frame, line = max(frames, key=lambda entry: _nearness_to_user(entry[0]))
    # Our own refusals say all that is needed, unless the user's code called for them.
    if isinstance(error, InputError) and not any(_nearness_to_user(frame)):
        return str(error)
    # cloudpickle erases the file's name from a user's code, but keeps it among the globals. A notebook has no file.
    file = os.path.basename(frame.f_globals.get("__file__", frame.f_code.co_qualname))
    message, *_ = _BOILERPLATE.split(str(error))
    return f"{type(error).__name__}: {' '.join(message.split())} ({file}, line {line})"


def explaining(function: Callable[..., Any], *arguments: Any) -> Any:
    """Call `function` with `arguments`. An error becomes a RuntimeError, which any executor can send back."""
    try:
        return function(*arguments)
    except (Exception, SystemExit) as error:
        raise RuntimeError(explained(error)) from None


def _nearness_to_user(frame: FrameType) -> tuple[bool, bool]:
    """The user's scripts rank highest. Next come installed packages that we do not know, which may be theirs too."""
    module = frame.f_globals.get("__name__", "")
    is_known = module.partition(".")[0] in VERSIONED | sys.stdlib_module_names
    return not is_installed(module, frame.f_globals.get("__file__")), not is_known
