"""Which of a block's methods are a user's own, and which it inherits."""

from __future__ import annotations

from ..parameters.paths import is_built_in


def has_own_dynamics(block: object) -> bool:
    """Tell whether a user wrote the methods that see a block's signals."""
    names = "step", "output", "update"
    return any(callable(f := getattr(type(block), n, None)) and not is_built_in(f) for n in names)


def defined_in(cls: type, name: str) -> type:
    """Return the class from which an attribute is inherited."""
    return next(base for base in cls.__mro__ if name in vars(base))


def overrides(block: object, name: str, base: type) -> bool:
    """Tell whether a block has replaced an attribute of one of its base classes."""
    return getattr(type(block), name) is not getattr(base, name)


def require_step_of(base: type, block: object, what: str) -> None:
    """Refuse a subclass with dynamics of its own, for which a formula of its base is wrong."""
    if overrides(block, "step", base):
        raise ValueError(
            f"{type(block).__name__} overrides the step of {base.__name__}, so {what} do not "
            "describe it; use bw.stability and bw.variances, which follow its step."
        )
