"""A weighted sum of products over sets of bridges: the form of RIPW, EIPW, TIPW and WIPW."""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
from scipy.sparse import csr_array

from resilopt.data.network.arrays import Floats, Ints
from resilopt.kernels import kernel


@dataclass(frozen=True, eq=False)
class Polynomial:
    """f(x) = Σ_t weights[t] · Π x[members[starts[t]:starts[t + 1]]], in `size` variables. A term may be constant."""

    weights: Floats
    starts: Ints
    members: Ints
    size: int

    @classmethod
    def of(cls, weights: Floats, sets: csr_array) -> Self:
        """One term per row of `sets`, over the columns that the row holds."""
        sets = sets.sorted_indices()
        return cls(weights, sets.indptr.astype(np.int64), sets.indices.astype(np.int64), sets.shape[1])

    @classmethod
    def merged(cls, weights: Floats, sets: csr_array) -> Self:
        """As `of`, but rows with the same columns become one term."""
        sets, weights = sets[weights != 0], weights[weights != 0]
        first, term = distinct_rows(sets)
        return cls.of(np.bincount(term, weights, minlength=len(first)).astype(float), sets[first])

    @cached_property
    def sets(self) -> csr_array:
        """Terms by variables."""
        ones = np.ones(len(self.members), dtype=np.int8)
        return csr_array((ones, self.members, self.starts), shape=(len(self.weights), self.size))

    @cached_property
    def terms_of(self) -> tuple[Ints, Ints]:
        """(starts, terms): variable v is in `terms[starts[v]:starts[v + 1]]`."""
        columns = self.sets.tocsc()
        return columns.indptr.astype(np.int64), columns.indices.astype(np.int64)

    def products(self, x: Floats) -> Floats:
        """Each term's product, without its weight."""
        return _products(self.starts, self.members, x)

    def value(self, x: Floats) -> float:
        return float(self.weights @ self.products(x))

    def gradient(self, x: Floats) -> Floats:
        """f with a variable at 1, less f with it at 0, for each variable."""
        return _slopes(self.weights, self.starts, self.members, x, x)

    def gains(self, order: Ints, low: Floats, high: Floats) -> Floats:
        """Each variable's gain when they rise from `low` to `high` one by one, in `order`, which names them all."""
        members = _in_order(order, *self.terms_of, self.starts)
        return (high - low) * _slopes(self.weights, self.starts, members, high, low)

    def restricted(self, kept: Ints, x: Floats) -> "Polynomial":
        """The polynomial in the variables `kept`, in that order, with the others held at `x`."""
        held = x.copy()
        held[kept] = 1.0
        return Polynomial.merged(self.weights * self.products(held), self.sets[:, kept])


def distinct_rows(sets: csr_array) -> tuple[Ints, Ints]:
    """The first row with each distinct set of columns, and each row's place among those.

    Rows are told apart by a 64-bit sum of random keys: a million sets collide once in forty million runs.
    """
    keys = np.random.default_rng(0).integers(0, 2**64, sets.shape[1], dtype=np.uint64)
    running = np.concatenate([np.zeros(1, dtype=np.uint64), np.cumsum(keys[sets.indices], dtype=np.uint64)])
    _, first, place = np.unique(np.diff(running[sets.indptr]), return_index=True, return_inverse=True)
    return first, place


@kernel
def _products(starts: Ints, members: Ints, x: Floats) -> Floats:
    products = np.empty(len(starts) - 1)
    for term in range(len(products)):
        product = 1.0
        for place in range(starts[term], starts[term + 1]):
            product *= x[members[place]]
        products[term] = product
    return products


@kernel
def _slopes(weights: Floats, starts: Ints, members: Ints, earlier: Floats, later: Floats) -> Floats:
    """The derivative by each variable, with the members before it in a term at `earlier` and the rest at `later`."""
    slopes, after = np.zeros(len(later)), np.empty(len(later) + 1)
    for term in range(len(weights)):
        first, count = starts[term], starts[term + 1] - starts[term]
        after[count], before = 1.0, weights[term]
        for place in range(count - 1, -1, -1):
            after[place] = after[place + 1] * later[members[first + place]]
        for place in range(count):
            slopes[members[first + place]] += before * after[place + 1]
            before *= earlier[members[first + place]]
    return slopes


@kernel
def _in_order(order: Ints, column_starts: Ints, terms: Ints, starts: Ints) -> Ints:
    """`members` with each term's variables in the given order, from the terms that each variable touches."""
    members, free = np.empty(len(terms), dtype=np.int64), starts[:-1].copy()
    for variable in order:
        for term in terms[column_starts[variable] : column_starts[variable + 1]]:
            members[free[term]] = variable
            free[term] += 1
    return members
