"""Sums over entries."""

from jax import Array

from unipd.operators.protocol.function import Function
from unipd.operators.protocol.parameters import Numbers


class Separable(Function):
    """f(x) = Σ f_i(x_i), whose `terms` are the f_i and whose `prox` takes one step an entry."""

    # Given `form` or `conj_form`, proxes and gradients follow from it.

    @property
    def separable(self) -> bool:
        return True

    def prox(self, x: Numbers, step: Numbers) -> Array:
        if (form := self.form) is not None:
            return form.prox(x, step)
        if (form := self.conj_form) is not None:
            return x - step * form.prox(x / step, 1 / step)
        return super().prox(x, step)

    def conj_prox(self, u: Numbers, step: Numbers) -> Array:
        form = self.conj_form
        return super().conj_prox(u, step) if form is None else form.prox(u, step)

    def grad(self, x: Numbers) -> Array:
        if (form := self.form) is not None:
            return form.grad(x)
        return super().grad(x) if (form := self.conj_form) is None else form.conj_grad(x)

    def conj_grad(self, u: Numbers) -> Array:
        if (form := self.conj_form) is not None:
            return form.grad(u)
        return super().conj_grad(u) if (form := self.form) is None else form.conj_grad(u)
