"""Where pickles of formats 1 and 2 look for two classes."""

from ..parameters.frozen import Fixed, FrozenMap

__all__ = ["Fixed", "FrozenMap"]
