"""The joint step, by Newton's method, on any number of workers.

The step is the saddle point of vᵀXw − ℓ*(v) + n·g(w), with a proximal term for w and one for v.
Samples and features are two sides of one kind. The *terms* are the side that is maximised out,
which leaves a smooth function plus a separable one, to be minimised over the other side, the
*coordinates*. All that needs is sums over the workers, so no iterate depends on how many they are.
"""
