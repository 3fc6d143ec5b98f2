"""A model's products of variables, found by multiplying its expressions out."""

from collections import defaultdict
from collections.abc import Callable
from functools import reduce
from typing import Any

import pyomo.environ as pyo
from pyomo.core.expr import numeric_expr as nodes
from pyomo.repn import generate_standard_repn

from resilopt.solvers.errors import UsageError

# The factors' numbers in rising order; a power repeats its factor.
Monomial = tuple[int, ...]
Polynomial = dict[Monomial, float]


class NotPolynomialError(UsageError):
    """An expression holds something other than sums and products."""


class Products:
    """The rows and objective of a model that hold products. `variables` is indexed by the factors' numbers."""

    def __init__(self, model: pyo.Block) -> None:
        self.variables: list[Any] = []
        self._numbers: dict[int, int] = {}
        self._owners: list[tuple[Any, Any, Polynomial]] = []
        for owner in model.component_data_objects((pyo.Constraint, pyo.Objective), active=True):
            body = owner.expr if owner.ctype is pyo.Objective else owner.body
            if body.polynomial_degree() not in (0, 1):
                self._owners.append((owner, owner.expr, self._expand(body, owner)))
        self.monomials = list(dict.fromkeys(term for *_, terms in self._owners for term in terms if len(term) > 1))
        self.factors = sorted({number for monomial in self.monomials for number in monomial})

    def name(self, monomial: Monomial) -> str:
        return "*".join(self.variables[number].name for number in monomial)

    def substitute(self, stand_in: Callable[[Monomial], Any]) -> None:
        """Rewrite the model with a variable in the place of each product."""

        def linear(monomial: Monomial) -> Any:
            return stand_in(monomial) if len(monomial) > 1 else self.variables[monomial[0]] if monomial else 1

        for owner, _, terms in self._owners:
            body = pyo.quicksum(weight * linear(monomial) for monomial, weight in terms.items())
            if owner.ctype is pyo.Objective:
                owner.set_value(body)
            else:
                owner.set_value((body, owner.upper) if owner.equality else (owner.lower, body, owner.upper))

    def restore(self) -> None:
        """Undo `substitute`."""
        for owner, original, _ in self._owners:
            owner.set_value(original)

    def _expand(self, expression: Any, owner: Any) -> Polynomial:
        repn = generate_standard_repn(expression, quadratic=True)
        terms: Polynomial = defaultdict(float, {(): repn.constant})
        for variable, weight in zip(repn.linear_vars, repn.linear_coefs, strict=True):
            terms[self._number(variable),] += weight
        for pair, weight in zip(repn.quadratic_vars, repn.quadratic_coefs, strict=True):
            terms[tuple(sorted(map(self._number, pair)))] += weight
        return terms if repn.nonlinear_expr is None else _add(terms, self._expand_node(repn.nonlinear_expr, owner))

    def _expand_node(self, node: Any, owner: Any) -> Polynomial:
        if not pyo.is_potentially_variable(node) or node.polynomial_degree() in (0, 1, 2):
            return self._expand(node, owner)
        if node.is_named_expression_type():
            return self._expand_node(node.expr, owner)
        if node.polynomial_degree() is None:
            raise NotPolynomialError(
                f"{owner.name} holds {node}, which is not a sum of products. State that part with add_piecewise, "
                "or name a solver that takes it, such as solver='scip_direct'."
            )
        parts = [self._expand_node(argument, owner) for argument in node.args]
        if isinstance(node, nodes.NegationExpression):
            parts.append({(): -1.0})
        elif isinstance(node, nodes.DivisionExpression):
            parts[1] = {(): 1 / parts[1][()]}
        elif isinstance(node, nodes.PowExpression):
            parts = [parts[0]] * int(parts[1][()])
        return reduce(_add if isinstance(node, nodes.SumExpression) else _multiply, parts)

    def _number(self, variable: Any) -> int:
        if id(variable) not in self._numbers:
            self._numbers[id(variable)] = len(self.variables)
            self.variables.append(variable)
        return self._numbers[id(variable)]


def _add(total: Polynomial, other: Polynomial) -> Polynomial:
    for monomial, weight in other.items():
        total[monomial] = total.get(monomial, 0.0) + weight
    return total


def _multiply(left: Polynomial, right: Polynomial) -> Polynomial:
    terms: Polynomial = defaultdict(float)
    for first, a in left.items():
        for second, b in right.items():
            if a * b:
                terms[tuple(sorted(first + second))] += a * b
    return terms
