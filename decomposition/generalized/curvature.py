"""Proofs that a Pyomo expression is convex, from its structure and its variables' bounds."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.core.expr import numeric_expr as nodes
from pyomo.core.expr import polynomial_degree

from resilopt.decomposition.reformulations.bounds import interval
from resilopt.decomposition.reformulations.polynomials import Expander

# Bases, each under its text, with their exponents.
_Powers = dict[str, tuple[Any, float]]


def addends(node: Any) -> Iterator[Any]:
    """Terms that sum to `node`. Nonlinear sums are opened wherever they are only multiplied or divided."""
    if _is_affine(node):
        yield node
    elif node.is_named_expression_type():
        yield from addends(node.expr)
    elif isinstance(node, nodes.SumExpression):
        for argument in node.args:
            yield from addends(argument)
    elif isinstance(node, nodes.NegationExpression):
        yield from (-term for term in addends(node.args[0]))
    elif isinstance(node, nodes.ProductExpression):
        yield from (left * right for left in addends(node.args[0]) for right in addends(node.args[1]))
    elif isinstance(node, nodes.DivisionExpression):
        yield from (term / node.args[1] for term in addends(node.args[0]))
    else:
        yield node


def is_convex(expression: Any, sign: float = 1.0) -> bool:
    """Whether sign·expression is proven convex. False does not prove the opposite."""
    terms = addends(expression)
    return all(_is_convex_term(term, sign) for term in terms) or _is_convex_quadratic(expression, sign)


def domain_limits(node: Any) -> Iterator[Any]:
    """The linear expressions under roots and logarithms in `node`, which must not be negative."""
    if _is_affine(node):
        return
    power = _as_power(node)
    if ((power and power[1] % 1) or _function(node) in ("log", "log10")) and _is_affine(node.args[0]):
        yield node.args[0]
    for argument in node.args:
        yield from domain_limits(argument)


def _is_affine(node: Any) -> bool:
    return polynomial_degree(node) in (0, 1)


def _is_convex_quadratic(expression: Any, sign: float) -> bool:
    if polynomial_degree(expression) != 2:
        return False
    expander = Expander()
    terms = expander.expand(expression)
    form = np.zeros((len(expander.variables),) * 2)
    for monomial, weight in terms.items():
        if len(monomial) == 2:
            form[monomial] = sign * weight
    return bool(np.linalg.eigvalsh(form + form.T).min(initial=0.0) >= -1e-12 * np.abs(form).max(initial=0.0))


def _is_convex_term(term: Any, sign: float) -> bool:
    if _is_affine(term):
        return True
    powers: _Powers = {}
    sign *= _collect(term, 1.0, powers)
    factors = [(base, exponent) for base, exponent in powers.values() if exponent]
    if sign == 0 or not factors:
        return True
    if len(factors) == 1 and factors[0][1] == 1:
        return _is_convex_function(factors[0][0], sign)
    return _is_entropy(factors, sign) or _is_norm(factors, sign) or _is_convex_product(factors, sign)


def _collect(node: Any, exponent: float, powers: _Powers) -> float:
    """Add the factors of node**exponent to `powers`, and return the sign of its constant."""
    if polynomial_degree(node) == 0:
        return float(np.sign(pyo.value(node)) ** abs(exponent))
    if node.is_named_expression_type():
        return _collect(node.expr, exponent, powers)
    power = _as_power(node)
    # (−x·−y)**0.5 is not (−x)**0.5·(−y)**0.5, so roots are taken apart only where no factor is negative.
    if exponent % 1 == 0 or (node.is_expression_type() and all(interval(part)[0] >= 0 for part in node.args)):
        if isinstance(node, nodes.NegationExpression) and exponent % 1 == 0:
            return _collect(-1.0, exponent, powers) * _collect(node.args[0], exponent, powers)
        if isinstance(node, nodes.ProductExpression | nodes.DivisionExpression):
            second = -exponent if isinstance(node, nodes.DivisionExpression) else exponent
            return _collect(node.args[0], exponent, powers) * _collect(node.args[1], second, powers)
        if power:
            return _collect(power[0], exponent * power[1], powers)
    powers[str(node)] = node, exponent + powers.get(str(node), (node, 0.0))[1]
    return 1.0


def _as_power(node: Any) -> tuple[Any, float] | None:
    if isinstance(node, nodes.PowExpression) and polynomial_degree(node.args[1]) == 0:
        return node.args[0], pyo.value(node.args[1])
    return (node.args[0], 0.5) if _function(node) == "sqrt" else None


def _function(node: Any) -> str:
    return node.getname() if isinstance(node, nodes.UnaryFunctionExpression) else ""


def _is_convex_function(node: Any, sign: float) -> bool:
    if _is_affine(node):
        return True
    if isinstance(node, nodes.SumExpression):
        return is_convex(node, sign)
    match _function(node):
        case "exp":
            return sign > 0 and is_convex(node.args[0])
        case "log" | "log10":
            return sign < 0 and is_convex(node.args[0], -1)
        case "abs":
            return sign > 0 and _is_affine(node.args[0])
    return False


def _is_convex_product(factors: list[tuple[Any, float]], sign: float) -> bool:
    """Π u^a over u ≥ 0 is concave if every a > 0 and Σ a ≤ 1; convex if no a > 0, or just one with Σ a ≥ 1."""
    rising, total = sum(exponent > 0 for _, exponent in factors), sum(exponent for _, exponent in factors)
    if sign > 0:
        shaped = rising == 0 or (rising == 1 and total >= 1 - 1e-12)
    else:
        shaped = rising == len(factors) and total <= 1 + 1e-12

    def keeps_shape(base: Any, exponent: float) -> bool:
        if _is_affine(base) and (exponent % 1 or (exponent > 0 and exponent % 2 == 0)):
            return True  # a root is defined only from 0 up, and an even power ignores the sign
        return interval(base)[0] >= 0 and is_convex(base, sign * np.sign(exponent))

    return shaped and all(keeps_shape(*factor) for factor in factors)


def _is_entropy(factors: list[tuple[Any, float]], sign: float) -> bool:
    """u·log(u)."""
    texts = {str(base) for base, exponent in factors if exponent == 1}
    linear = [base for base, _ in factors if _is_affine(base)]
    return sign > 0 and len(factors) == 2 and len(linear) == 1 and texts == {str(linear[0]), str(pyo.log(linear[0]))}


def _is_norm(factors: list[tuple[Any, float]], sign: float) -> bool:
    """The root of a sum of squares."""

    def is_square(term: Any) -> bool:
        powers: _Powers = {}
        return _collect(term, 1.0, powers) >= 0 and [(_is_affine(b), a) for b, a in powers.values()] in (
            [],
            [(True, 2)],
        )

    return sign > 0 and len(factors) == 1 and factors[0][1] == 0.5 and all(map(is_square, addends(factors[0][0])))
