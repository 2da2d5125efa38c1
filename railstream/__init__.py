"""Fatigue monitoring of bridges from strain streams.

The names in `__all__` are the public interface, and docs/python.md describes them. Every submodule is private.
"""

from typing import TYPE_CHECKING, Any

from railstream.errors import RailstreamError

if TYPE_CHECKING:
    from railstream.api import Cycles, Monitor, count_cycles, miner_sum, replay_files

__version__ = "0.1.0"
__all__ = ["Cycles", "Monitor", "RailstreamError", "__version__", "count_cycles", "miner_sum", "replay_files"]


def __getattr__(name: str) -> Any:
    """The numerical libraries load on first use, which keeps `railstream --help` quick."""
    if name not in __all__:
        raise AttributeError(f"module 'railstream' has no attribute '{name}'")
    from railstream import api

    return getattr(api, name)


def __dir__() -> list[str]:
    return __all__
