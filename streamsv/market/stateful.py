"""Saving and loading for the parts whose state is just their fields."""

from typing import Any

import msgspec
import numpy as np

from streamsv.filters.protocol import State, nest, unnest


class Stateful(msgspec.Struct):
    """Fields are numbers, arrays, None or other such parts. Their names are stored."""

    def save(self) -> State:
        state: State = {}
        for name, value in msgspec.structs.asdict(self).items():
            if isinstance(value, Stateful):
                state |= nest(name, value.save())
            elif value is not None:
                state[name] = value.copy() if isinstance(value, np.ndarray) else value
        return state

    def load(self, state: State) -> None:
        """Into a new part. What was None, or was not yet a field, keeps its default."""
        for name in self.__struct_fields__:
            value: Any = getattr(self, name)
            if isinstance(value, Stateful):
                value.load(unnest(name, state))
            elif name in state:
                stored = state[name]
                setattr(self, name, stored.copy() if isinstance(stored, np.ndarray) else stored)
