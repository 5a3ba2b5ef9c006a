"""Random losses and penalties, each of which can be stated in any units."""

from typing import NamedTuple

import numpy as np

from unipd import operators as op

CLASSES = 3


class Sample(NamedTuple):
    """What a loss is made from. A regression's targets are y = unit·z + offset."""

    rng: np.random.Generator
    z: np.ndarray  #: n × CLASSES noisy predictions
    unit: float
    offset: float

    @property
    def y(self):
        return self.unit * self.z[:, 0] + self.offset

    @property
    def labels(self):
        return np.append([1.0, -1.0], np.where(self.z[2:, 0] > 0, 1.0, -1.0))

    @property
    def classes(self):
        return np.append([0, 1], self.z[2:].argmax(axis=1))

    def width(self):
        return 10 ** self.rng.uniform(-2, 1)


#: Each loss, and the power of the unit of y that its values have; 0 if y has no unit.
LOSSES = {
    "Squared": (lambda s: op.Squared(s.y), 2),
    "Hinge": (lambda s: op.Hinge(s.labels), 0),
    "Logistic": (lambda s: op.Logistic(s.labels), 0),
    "Absolute": (lambda s: op.Absolute(s.y), 1),
    "Multinomial": (lambda s: op.Multinomial(s.classes, CLASSES), 0),
    "Huber": (lambda s: op.Huber(s.y, s.unit * s.width()), 2),
    "Poisson": (lambda s: op.Poisson(s.rng.poisson(np.exp(s.z[:, 0].clip(-5, 5)))), 0),
    "Quantile": (lambda s: op.Quantile(s.y, s.rng.uniform(0.02, 0.98)), 1),
    "SquaredHinge": (lambda s: op.SquaredHinge(s.labels), 0),
    "EpsilonInsensitive": (lambda s: op.EpsilonInsensitive(s.y, s.unit * s.width()), 1),
    "SmoothedHinge": (lambda s: op.SmoothedHinge(s.labels, s.width()), 0),
    "multitask": (lambda s: op.Squared(s.unit * s.z + s.offset), 2),
}


class Dice(NamedTuple):
    """What a penalty is made from: w has d rows, and is measured in `unit`; g(w) in `cost`."""

    rng: np.random.Generator
    d: int
    strength: float
    unit: float
    cost: float

    def lam(self, power=1):
        return self.strength * self.cost / self.unit**power

    def lams(self, power=1, free=0):
        """One weight a feature: `free` of them 0, about a fifth inf, the rest 1e4 apart."""
        weights = np.where(
            self.rng.random(self.d) < 0.2, np.inf, 10 ** self.rng.uniform(-2, 2, self.d)
        )
        weights[self.rng.permutation(self.d)[:free]] = 0
        return self.lam(power) * weights

    def normal(self, *shape):
        return self.rng.standard_normal(shape)

    def radius(self):
        return self.unit * 10 ** self.rng.uniform(-2, 2)

    def groups(self):
        return self.rng.permutation(self.d) % 3

    def box(self, open_ended):
        """Bounds that need not hold 0, and that may meet."""
        lower = self.normal(self.d) - 0.5
        upper = lower + self.rng.choice([0, 1, 3, 10], self.d)
        if open_ended:
            lower[0], upper[1:3] = -np.inf, (np.inf, 1e20)
        return op.Box(self.unit * lower, self.unit * upper)

    def of_any_size(self, f):
        return self.lam(0) * op.Dilated(f, 1 / self.unit)

    def elastic_net(self, lam):
        """Its two parts differ by one power of the unit, which the ratio has to absorb."""
        l1 = self.rng.choice([0, 0.1, 0.5, 1])
        total = l1 + (1 - l1) / self.unit
        return op.ElasticNet(lam * total, l1 / total)

    def quadratic(self):
        root = self.normal(self.d, self.d)
        return op.Quadratic(self.lam(2) * root @ root.T, self.lam() * self.normal(self.d))


PENALTIES = {
    "Ridge": lambda r: op.Ridge(r.lam(2)),
    "L1": lambda r: op.L1(r.lam()),
    "Zero": lambda r: op.Zero(),
    "ElasticNet": lambda r: r.elastic_net(r.lam()),
    "pinned_Ridge": lambda r: op.Ridge(r.lams(2)),
    "free_Ridge": lambda r: op.Ridge(r.lams(2, free=1)),
    "free_L1": lambda r: op.L1(r.lams(free=2)),
    "free_ElasticNet": lambda r: r.elastic_net(r.lams(free=1)),
    "Box": lambda r: r.box(open_ended=False),
    "open_Box": lambda r: r.box(open_ended=True),
    "NonNegative": lambda r: op.NonNegative(),
    "NegativeEntropy": lambda r: r.of_any_size(op.NegativeEntropy()),
    "LogBarrier_Ridge": lambda r: r.of_any_size(op.LogBarrier()) + op.Ridge(r.lam(2)),
    "L2Norm": lambda r: op.L2Norm(r.lam()),
    "LInfNorm": lambda r: op.LInfNorm(r.lam()),
    "GroupL1": lambda r: op.GroupL1(r.lam() * np.array([1, 0, 10]), r.groups()),
    "SortedL1": lambda r: op.SortedL1(r.lam() * np.sort(r.rng.random(r.d))[::-1]),
    "TotalVariation": lambda r: op.TotalVariation(r.lam()),
    "Nuclear": lambda r: op.Nuclear(r.lam()),
    "Max_Ridge": lambda r: r.lam() * op.Max() + op.Ridge(r.lam(2)),
    "SumLargest_Ridge": lambda r: r.lam() * op.SumLargest(2) + op.Ridge(r.lam(2)),
    "Quadratic": lambda r: r.quadratic(),
    "Simplex": lambda r: op.Simplex(r.radius()),
    "L1Ball": lambda r: op.L1Ball(r.radius()),
    "L2Ball": lambda r: op.L2Ball(r.radius()),
    "Halfspace": lambda r: op.Halfspace(r.normal(r.d), r.unit * r.normal()),
    "Hyperplane": lambda r: op.Hyperplane(r.normal(r.d), r.unit * r.normal()),
    "AffineSet_Ridge": lambda r: (
        op.AffineSet(r.normal(2, r.d), r.unit * r.normal(2)) + op.Ridge(r.lam(2))
    ),
    "SecondOrderCone": lambda r: op.SecondOrderCone(),
    "SemidefiniteCone": lambda r: op.SemidefiniteCone(),
    "L1_NonNegative": lambda r: op.L1(r.lams(free=1)) + op.NonNegative(),
    "L1_Box_Ridge": lambda r: op.L1(r.lam()) + r.box(open_ended=True) + op.Ridge(r.lam(2)),
    "L1_Linear": lambda r: op.L1(r.lam()) + op.Linear(r.lam() * r.rng.uniform(-1, 1, r.d)),
    "L1_GroupL1": lambda r: op.L1(r.lam()) + op.GroupL1(r.lam(), r.groups()),
    "L1_TotalVariation": lambda r: op.L1(r.lam() / 10) + op.TotalVariation(r.lam()),
    "Shifted_L1": lambda r: op.Shifted(op.L1(r.lam()), r.unit * r.normal(r.d)),
    "Rotated_L1": lambda r: op.Rotated(op.L1(r.lam()), np.linalg.qr(r.normal(r.d, r.d))[0]),
    "Stacked": lambda r: op.Stacked(
        [op.L2Norm(r.lam()), op.Zero(), op.L1Ball(r.radius())], [2, 1, r.d - 3]
    ),
}
#: These fit only a w that is a vector, or only one that is a matrix.
FOR_VECTORS = {"SortedL1", "Quadratic", "Halfspace", "Hyperplane", "AffineSet_Ridge"}
FOR_MATRICES = {"Nuclear", "SemidefiniteCone"}
