"""Refusing the parts of a Pyomo model that would be dropped without a word on the way to a solver."""

import pyomo.environ as pyo
from pyomo.gdp import Disjunct, Disjunction
from pyomo.mpec import Complementarity
from pyomo.network import Arc

from resilopt.solvers.errors import UsageError

_TRANSFORMATIONS = {
    Disjunction: "gdp.bigm",
    Disjunct: "gdp.bigm",
    Complementarity: "mpec.simple_disjunction",
    pyo.LogicalConstraint: "core.logical_to_linear",
    Arc: "network.expand_arcs",
}


def require_algebraic(model: pyo.Block, owner: str = "The model") -> None:
    for part in model.component_data_objects(tuple(_TRANSFORMATIONS), active=True):
        raise UsageError(
            f"{owner} holds the {part.ctype.__name__} {part.name}, which solvers do not read. "
            f"First call pyo.TransformationFactory({_TRANSFORMATIONS[part.ctype]!r}).apply_to(model)."
        )
    for variable in model.component_data_objects(pyo.Var):
        if not (variable.is_continuous() or variable.is_integer() or variable.fixed):
            raise UsageError(
                f"{owner} holds {variable.name}, whose domain has gaps. Make it an interval of reals or integers, "
                "and choose among the values with binaries."
            )
