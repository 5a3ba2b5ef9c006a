"""What Wu and Wang print: ADMM in its original forms, and the matrices of Lemma 2."""

import cvxpy as cp
import numpy as np
from hypothesis import strategies as st

from proofs_checks.instances import minimise
from unipd import algorithms as alg
from unipd import local

EXACT = local.Exact()
rhos = st.floats(-1, 1).map(lambda exponent: 10**exponent)


def method(case, equation, rho):
    """The library's method for one of equations 1 to 4, at β = 1/(ρK) and the safe τ and η.

    The library would round τ up, so it is given.
    """
    beta = 1 / (rho * case.K)
    return {
        1: lambda: alg.ConsensusADMM(beta, local=EXACT),
        2: lambda: alg.LinearizedConsensusADMM(beta, case.tau),
        3: lambda: alg.ProximalADMM(rho, local=EXACT),
        4: lambda: alg.LinearizedProximalADMM(rho, case.K * case.tau),
    }[equation]()


def consensus_admm(case, beta, first_multiplier=0.0):
    """Section 3.1, with local copies w_k and multipliers u_k. Yields w and the u_k."""
    w, u = np.zeros(case.d), np.full((case.K, case.d), first_multiplier)
    while True:
        copies = cp.Variable(u.shape)
        z = cp.sum(cp.multiply(case.X, copies[case.owner]), axis=1)
        apart = copies - np.tile(w, (case.K, 1))
        coupling = beta / 2 * cp.sum_squares(apart) - cp.sum(cp.multiply(u, apart))
        minimise(case.loss.expression(z) / case.n + coupling)
        u = u - beta * apart.value
        centre, weight = np.mean(copies.value - u / beta, axis=0), beta * case.K
        w = case.g.excess(weight * centre) / (weight + case.g.l2)
        yield w, u


def proximal_admm(case, rho, Q):
    """Section 3.2: ADMM on the dual, whose constraint Xᵀv/n + u = 0 has the multiplier w."""
    (w, v), u, A, loss = case.zero, np.zeros(case.d), case.X.T / case.n, case.loss
    values, vectors = np.linalg.eigh(Q)
    root = np.sqrt(values.clip(0))[:, None] * vectors.T
    while True:
        x = cp.Variable(case.n)
        penalties = rho / 2 * cp.sum_squares(A @ x + u) + cp.sum_squares(root @ (x - v)) / 2
        objective = loss.conj_expression(x) / case.n - w @ (A @ x + u) + penalties
        minimise(objective, [loss.lower <= x, x <= loss.upper])
        v = x.value
        centre = w / rho - A @ v
        u = centre - case.g.excess(centre) / (1 + rho * case.g.l2)
        w = w - rho * (A @ v + u)
        yield w, v


def matrix(case, equation, rho):
    """P₁ to P₄, with the settings of `method`; and CoCoA's P, for equation 5 with ρ = 1/λ."""
    n, K, beta, B, eye = case.n, case.K, 1 / (rho * case.K), case.B, np.eye(case.n)
    a, c, c_dual, M = {
        1: (beta * K, 1, 1, B / beta),
        2: (beta * K, 1, 1, case.tau * eye / beta),
        3: (1 / rho, -1, -1, rho * K * B),
        4: (1 / rho, -1, -1, rho * K * case.tau * eye),
        5: (0, 0, 1, rho * K * B),
    }[equation]
    return np.block([[a * np.eye(case.d), c * case.X.T / n], [c_dual * case.X / n, M / n**2]])


def error(case, P, old, new):
    """The least ‖ε‖ for which P(z − z⁺) + ε ∈ F(z⁺)."""
    assert case.loss.conj(new.v) < np.inf, "F is empty outside the domain of ℓ*"
    linear = np.concatenate([case.X.T @ new.v, -case.X @ new.w]) / case.n
    ends = zip(case.g.slopes(new.w), case.loss.conj_slopes(new.v), strict=True)
    lower, upper = (linear + np.concatenate([of_w, of_v / case.n]) for of_w, of_v in ends)
    left = P @ (old.z - new.z)
    return np.linalg.norm(left - np.clip(left, lower, upper))
