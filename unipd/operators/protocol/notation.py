"""How a function prints: as its formula."""

import dataclasses
from typing import ClassVar

import equinox as eqx
import numpy as np

from unipd.operators.protocol.parameters import Numbers


class Written(eqx.Module):
    """A subclass gives its `notation`, or overrides `formula`."""

    #: The printed formula: {x} is the argument, {p} the same in brackets, and {name} a field.
    notation: ClassVar[str] = "{name}({x})"

    def formula(self, x: str) -> str:
        """f in writing, applied to the expression x. Arrays appear by name."""
        words = {"name": type(self).__name__}
        for field in dataclasses.fields(self):
            value = getattr(self, field.name)
            if isinstance(value, Written):
                words[field.name] = value.formula(x)
            else:
                words[field.name] = spell(value, field.name)
        return self.notation.format_map(words | {"x": x, "p": bracketed(x)})

    def __repr__(self) -> str:
        return self.formula("x")


def spell(value: Numbers, name: str) -> str:
    """A single known number in digits, and anything else by its name."""
    known = isinstance(value, int | float | np.generic | np.ndarray) and np.ndim(value) == 0
    return f"{value:g}" if known else name


def bracketed(expression: str) -> str:
    return f"({expression})" if " " in expression else expression
