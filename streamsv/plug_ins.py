"""The user's own code, named as MODULE:NAME."""

import pkgutil
from typing import Any

from streamsv.errors import UsageError


def import_plug_in(reference: str, role: str, member: str) -> Any:
    try:
        return pkgutil.resolve_name(reference)
    except Exception as problem:  # The user's module may raise anything.
        raise UsageError(
            f"cannot import the {role} {reference!r}: {problem!r}. Write module:{member}, "
            "and put the module on PYTHONPATH"
        ) from problem
