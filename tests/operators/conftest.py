"""Programs in these tests run for microseconds, so optimising them would only cost time."""

import functools

import jax
import pytest

from unipd.operators import laws


@pytest.fixture(scope="package")
def quick_jit():
    """`jax.jit` with the options that compile four times as fast, if this XLA has them."""
    options = {"xla_backend_optimization_level": 0, "xla_cpu_use_fusion_emitters": False}
    try:
        jax.jit(abs, compiler_options=options)(1.0)
    except jax.errors.JaxRuntimeError:
        return jax.jit
    return functools.partial(jax.jit, compiler_options=options)


@pytest.fixture(scope="package")
def _quick_probe(quick_jit):
    return quick_jit(laws._probe.__wrapped__, static_argnums=(3, 4))


@pytest.fixture(autouse=True)
def _use_quick_probe(_quick_probe, monkeypatch):
    monkeypatch.setattr(laws, "_probe", _quick_probe)
