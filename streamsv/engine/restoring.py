"""Snapshots back to trackers, under options that may have changed since."""

from dataclasses import replace
from typing import Any, Literal, TypeAlias

from streamsv.engine.settings import Settings, SymbolSettings
from streamsv.engine.snapshot import Snapshot
from streamsv.engine.tracker import Tracker
from streamsv.errors import StateError
from streamsv.feeds.tick import quote
from streamsv.filters.registry import Recipe
from streamsv.models import MODELS

IfChanged: TypeAlias = Literal["stop", "keep", "reset"]


class Restorer:
    def __init__(self, settings: Settings, if_changed: IfChanged) -> None:
        self.changed = 0
        """How many snapshots were made under other options."""
        self._settings = settings
        self._if_changed = if_changed
        self._kept: dict[str, Recipe] = {}

    def tracker(self, snapshot: Snapshot) -> Tracker | None:
        """None if the symbol is to start anew."""
        settings = self._settings.of(snapshot.symbol)
        if snapshot.options != settings.recipe.options:
            self.changed += 1
            if self._if_changed == "reset":
                return None
            settings = self._stored_settings(snapshot, settings)
        tracker = Tracker(snapshot.symbol, settings)
        tracker.load(snapshot.state)
        return tracker

    def _stored_settings(self, snapshot: Snapshot, given: SymbolSettings) -> SymbolSettings:
        stored, wanted = snapshot.options, given.recipe.options
        # Stored bytes never decide which of the user's modules is imported.
        can_keep = stored["model"] in (*MODELS, wanted["model"])
        if self._if_changed == "stop" or not can_keep:
            keep = "--if-changed keep to run each stored symbol as it began, or " * can_keep
            raise StateError(
                f"the state of {quote(snapshot.symbol)} was made with "
                f"{_difference(stored, wanted)}. Go back to the old options, or give {keep}"
                "--if-changed reset to start such symbols anew"
            )
        if (key := repr(stored)) not in self._kept:
            self._kept[key] = Recipe.from_options(**stored)
        return replace(given, recipe=self._kept[key])


def _difference(stored: dict[str, Any], wanted: dict[str, Any]) -> str:
    # The other options follow from these two, and would only bury the cause.
    names = [name for name in ("method", "model") if stored[name] != wanted[name]] or list(wanted)
    old, new = _flags(stored, names), _flags(wanted, names)
    before = " ".join(flag for flag in old if flag not in new) or "the default priors"
    after = " ".join(flag for flag in new if flag not in old) or "the default priors"
    return f"{before}, and this run has {after}"


def _flags(options: dict[str, Any], names: list[str]) -> list[str]:
    flags = []
    for name in names:
        if isinstance(value := options[name], dict):
            flags += [f"--{name} {key}={setting}" for key, setting in value.items()]
        else:
            flags.append(f"--{name} {value}")
    return flags
