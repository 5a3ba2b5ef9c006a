"""How functions hold, check and split their numbers."""

import copy
import dataclasses
from collections.abc import Callable
from types import ModuleType
from typing import Any, TypeAlias, TypeVar

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np

#: A float, a NumPy array, or a JAX array or tracer. Which one depends on who is calling.
Numbers: TypeAlias = Any
Module = TypeVar("Module", bound=eqx.Module)
_CONCRETE = {np.ndarray, np.float64, float}


def traced(*values: Any) -> bool:
    """Whether any value is known only at run time, and so cannot be checked."""
    if _CONCRETE.issuperset(map(type, values)):
        return False
    return any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves(values))


def namespace(*values: Any) -> ModuleType:
    """NumPy for concrete values, so that set-up keeps float64 and compiles nothing."""
    return jnp if traced(*values) else np


def as_parameter(value: Any) -> Numbers:
    """A float64 copy of `value`; JAX would round it to float32 outside a solve."""
    if value is None or isinstance(value, jax.core.Tracer):
        return value
    if np.iscomplexobj(value):
        raise ValueError("Parameters must be real numbers, and these are complex.")
    try:
        return np.array(value, dtype=np.float64)
    except (TypeError, ValueError) as error:
        raise ValueError(f"Parameters must be numbers ({error}). Convert them first.") from None


def parameter(**options: Any) -> Any:
    """Declare a numeric field that all coordinates share."""
    return eqx.field(converter=as_parameter, **options)


def per_coordinate(**options: Any) -> Any:
    """Declare a field that is a scalar or has one entry for each sample, or each feature.

    Such fields are split among workers together with the data.
    """
    return parameter(metadata={"per_coordinate": True}, **options)


def map_coordinates(module: Module, change: Callable[[Numbers], Numbers]) -> Module:
    """Apply `change` to each per-coordinate array in `module` and in the modules it holds."""
    changed = copy.copy(module)
    for field in dataclasses.fields(module):
        value = getattr(module, field.name)
        if isinstance(value, eqx.Module):
            object.__setattr__(changed, field.name, map_coordinates(value, change))
        elif isinstance(value, tuple) and all(isinstance(part, eqx.Module) for part in value):
            parts = tuple(map_coordinates(part, change) for part in value)
            object.__setattr__(changed, field.name, parts)
        elif field.metadata.get("per_coordinate") and np.ndim(value) > 0:
            object.__setattr__(changed, field.name, change(value))
    return changed


def called(module: eqx.Module) -> str:
    """The call that makes this module, without the arguments that have their defaults."""
    arguments = []
    for field in sorted(dataclasses.fields(module), key=lambda field: bool(field.kw_only)):
        value = getattr(module, field.name)
        text = repr(value.item() if isinstance(value, np.ndarray) and not value.ndim else value)
        if text != repr(field.default):
            arguments.append(f"{field.name}={text}")
    return f"{type(module).__name__}({', '.join(arguments)})"


def weighted(weight: Numbers, amount: Numbers) -> Numbers:
    """weight·amount, with 0·inf = 0."""
    xp = namespace(weight, amount)
    void = ((weight == 0) & xp.isinf(amount)) | (xp.isinf(weight) & (amount == 0))
    return xp.where(void, 0.0, weight) * xp.where(void, 0.0, amount)


def require(owner: Any, name: str, test: Callable[[Numbers], Numbers], wanted: str) -> None:
    """Refuse the field `name` of `owner` unless all its entries pass `test`, saying where."""
    value = getattr(owner, name)
    if value is None or traced(value):
        return
    passed = np.asarray(test(value))
    if passed.all():
        return
    where = np.unravel_index(np.argmin(passed), passed.shape)
    index = f"[{', '.join(map(str, where))}]" if where and np.ndim(value) else ""
    found = np.broadcast_to(value, passed.shape)[where]
    raise ValueError(f"{type(owner).__name__} got {name}{index} = {found:g}, but needs {wanted}.")


def require_finite(owner: Any, *names: str) -> None:
    """Refuse NaN and infinity in these fields."""
    for name in names:
        require(owner, name, np.isfinite, "finite numbers. Drop or replace the missing ones")


def require_nonnegative(owner: Any, *names: str) -> None:
    """Refuse NaN and negative numbers in these fields; inf passes."""
    for name in names:
        require(owner, name, lambda x: x >= 0, f"{name} ≥ 0")


def require_positive(owner: Any, *names: str) -> None:
    """Refuse all but finite numbers > 0 in these fields."""
    for name in names:
        require(owner, name, lambda x: (x > 0) & np.isfinite(x), f"a finite {name} > 0")


def require_scalar(owner: Any, *names: str) -> None:
    """Refuse arrays in these fields."""
    for name in names:
        if shape := np.shape(getattr(owner, name)):
            raise ValueError(f"{type(owner).__name__} takes one {name}, and got shape {shape}.")


def require_whole(owner: Any, name: str, least: int = 1) -> None:
    """Refuse the field `name` unless it is a whole number from `least` up, or is left unset."""
    value = getattr(owner, name)
    unset = value is None and owner.__dataclass_fields__[name].default is None
    whole = isinstance(value, int | np.integer) and not isinstance(value, bool)
    if not unset and not (whole and value >= least):
        raise ValueError(
            f"{type(owner).__name__} got {name}={value!r}; give a whole number ≥ {least}."
        )
