"""The saved state and its version."""

from typing import Any

from ._packing import pack, unpack

# Raise this when a saved field changes its name or meaning, and migrate older states in
# `Versioned.__setstate__`. The files in tests/saved must keep loading.
FORMAT_VERSION = 1


class Versioned:
    """Pickles the instance's attributes together with the format version."""

    def _state(self) -> dict[str, Any]:
        return dict(vars(self))

    def _restore(self, state: dict[str, Any]) -> None:
        self.__dict__.update(state)

    def __getstate__(self) -> dict[str, Any]:
        return {**pack(self._state()), "_format_version": FORMAT_VERSION}

    def __setstate__(self, state: dict[str, Any]) -> None:
        state = dict(state)
        version = state.pop("_format_version", None)
        if version != FORMAT_VERSION:
            raise ValueError(
                f"This {type(self).__name__} was saved in format version {version}, but "
                f"this release of sklearn-riskpost reads up to version {FORMAT_VERSION}. "
                "Upgrade sklearn-riskpost to load what a newer release saved."
            )
        self._restore(unpack(state))
