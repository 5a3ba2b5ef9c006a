"""What is public: the names in each module's `__all__`, and the members that are listed here."""

import dataclasses
import enum
import inspect
import re
from importlib import import_module

from sklearn.base import BaseEstimator

import unipd
from unipd import algorithms as alg
from unipd import estimators, io, local
from unipd import operators as op
from unipd.algorithms.generic.method import ProximalPointMethod

MODULES = (
    "unipd",
    *(f"unipd.{name}" for name in ("operators", "algorithms", "local", "estimators", "io", "plot")),
)

#: The public members of each class and its subclasses, beside the constructor's arguments. The
#: other members serve the library's own layers, and may change.
MEMBERS = {
    unipd.Problem: "loss penalty intercept shape dual objective",
    unipd.FiniteSum: "lam",
    unipd.Solution: "w intercept v primal dual gap rounds status converged history algorithm "
    "workers split",
    unipd.Path: "lams solutions w intercept primal gap converged",
    op.Function: "__call__ __add__ __mul__ prox grad conj smoothness strong_convexity lipschitz "
    "terms conj_terms domain conj_domain",
    alg.Algorithm: "name",
    ProximalPointMethod: "geometry",
    alg.Geometry: "dense distance is_semidefinite",
    alg.Sizes: "n workers tau",
    local.LocalSolver: "solve needs_lipschitz",
    local.Subproblem: "f v lipschitz gradient objective",
    local.Turn: "round seed",
    BaseEstimator: "fit predict decision_function predict_proba predict_log_proba score",
    io.Dataset: "classes",
    io.Model: "save read decision_function predict score",
}

#: Classes that users receive or subclass, but never call.
UNCALLED = {
    *(unipd.Solution, unipd.History, unipd.Path, unipd.Status, unipd.ConvergenceWarning),
    *(op.Function, op.Separable, alg.Algorithm, alg.Geometry, alg.Sizes),
    *(local.LocalSolver, local.Subproblem, local.Turn),
}

#: Exceptions: an argument that only the library passes, and methods that a loss rules out.
EXCLUDED = {
    alg.BlockGram: {"weights"},
    estimators.LinearSVC: {"predict_proba", "predict_log_proba"},
}


@dataclasses.dataclass(frozen=True)
class Entry:
    """A public module, function, class or member."""

    name: str
    doc: str
    signature: str = ""  #: in brackets, if it is called
    value: str = ""  #: of a member of an enum
    base: str = ""  #: the public class at the root of a class's family
    fields: tuple[str, ...] = ()  #: the arguments that an instance keeps as attributes
    members: tuple["Entry", ...] = ()


def walk():
    """An entry for each public module."""
    modules = {import_module(name): [] for name in MODULES}
    for module, things in modules.items():
        named = ((name, getattr(module, name)) for name in sorted(module.__all__, key=str.lower))
        things += [(name, thing) for name, thing in named if not inspect.ismodule(thing)]
    public = {
        thing: f"{module.__name__}.{name}"
        for module, things in modules.items()
        for name, thing in things
    }
    return [
        Entry(module.__name__, _doc(module), members=tuple(_entry(*x, public) for x in things))
        for module, things in modules.items()
    ]


def _entry(name, thing, public):
    if not inspect.isclass(thing):
        return Entry(name, _doc(thing), _signature(thing))
    base = next((kind for kind in thing.__mro__[:0:-1] if kind in public), None)
    own = [member for member in _members(thing) if member not in _members(base)]
    return Entry(
        name,
        _doc(thing),
        "" if thing in UNCALLED else _signature(thing),
        base=public.get(base, ""),
        fields=_fields(thing),
        members=tuple(_member(thing, member) for member in own),
    )


def _members(kind):
    if kind is None:
        return []
    if issubclass(kind, enum.Enum):
        return list(kind.__members__)
    listed = [name for base in kind.__mro__ for name in MEMBERS.get(base, "").split()]
    if issubclass(kind, BaseEstimator):  # what scikit-learn supplies is its own to change
        listed = [name for name in listed if _definers(kind, name)]
    return [name for name in listed if name not in EXCLUDED.get(kind, ())]


def _fields(kind):
    """A constructor that was written by hand may transform its arguments, so it promises none.

    An estimator's go without saying: scikit-learn makes it keep them all.
    """
    generated = dataclasses.is_dataclass(kind) and kind.__dataclass_params__.init
    if not generated or kind in UNCALLED or issubclass(kind, BaseEstimator):
        return ()
    return tuple(parameter.name for parameter in _parameters(kind))


def _member(kind, name):
    """A member with its docstring or its `#:` comment."""
    if not (definers := _definers(kind, name)):
        raise AttributeError(f"{kind.__name__}.{name} is public, and must not be removed.")
    thing = getattr(kind, name, None)
    if inspect.isfunction(thing):
        docs = (_doc(getattr(base, name)) for base in definers)
        return Entry(name, next(filter(None, docs), ""), _signature(thing, bound=True))
    doc = _doc(thing) if isinstance(thing, property) else ""
    value = repr(thing.value) if isinstance(thing, enum.Enum) else ""
    return Entry(name, doc or _comment(definers[0], name), value=value)


def _definers(kind, name):
    """The library's classes, from `kind` up, that declare this member."""
    ours = [base for base in kind.__mro__ if base.__module__.startswith("unipd")]
    return [base for base in ours if name in {*vars(base), *inspect.get_annotations(base)}]


def _comment(kind, name):
    body = inspect.getsource(kind)
    found = re.search(rf"^((?: +#: .*\n)*)    {name}(?::| =).*?(#: .*)?$", body, re.MULTILINE)
    return " ".join(re.findall("#: (.*)", found[2] or found[1])) if found else ""


def _doc(thing):
    """The docstring that was written for this very thing, and not one that a dataclass made up."""
    doc = inspect.cleandoc(thing.__doc__ or "")
    return "" if inspect.isclass(thing) and doc.startswith(f"{thing.__name__}(") else doc


def _parameters(thing):
    parameters = inspect.signature(thing).parameters.values()
    return [p for p in parameters if p.name not in EXCLUDED.get(thing, ())]


def _signature(thing, bound=False):
    """Without annotations, whose spelling depends on the versions of Python and of libraries."""
    plain = [p.replace(annotation=p.empty, default=_default(p)) for p in _parameters(thing)]
    return str(inspect.Signature(plain[bound:]))


class _Spelled(str):
    __repr__ = str.__str__


def _default(parameter):
    value = parameter.default
    if value is parameter.empty or isinstance(value, str | int | float | tuple | None):
        return value
    ours = type(value).__module__.startswith("unipd")
    return _Spelled(f"{type(value).__name__}()" if ours else "...")
