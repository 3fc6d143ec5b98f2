"""A check of the equilibrium conditions on the routes themselves, which does not trust the flow's potentials."""

import numpy as np

from resilopt.models.building.equilibrium import Flow


def equilibrium_error(flow: Flow) -> float:
    """The largest relative breach of these conditions, with the refuges' shadow prices added to their risks:

    everyone reaches a refuge that holds them; only a full refuge has a price; and no route used is riskier than
    the safest from its room.
    """
    emergency, routing, price = flow.emergency, flow.routing, flow.refuge_price * flow.available
    tail, head, _ = emergency.arcs
    arc_risk = emergency.on_arcs(emergency.link_risk(emergency.link_flow(routing)))
    safest, before = np.full(len(emergency.occupants), np.inf), None
    usable = flow.available & (emergency.capacity > 0)
    np.minimum.at(safest, emergency.refuge_vertex[usable], (emergency.refuge_risk + price)[usable])
    while before is None or (safest < before).any():
        before = safest.copy()
        np.minimum.at(safest, tail, arc_risk + safest[head])
    borne = emergency.route_risks(routing) + price[[route.refuge for route in routing]]
    scale = max(float(borne.max()), 1e-9)
    spare = (emergency.capacity * flow.available - emergency.intake(routing)) / emergency.people
    breaches = (
        np.abs(emergency.departures(routing) - emergency.occupants) / emergency.people,
        -spare,
        np.minimum(spare, price / scale),
        (borne - safest[[route.room for route in routing]]) / scale,
        [abs(borne.max() - flow.highest_potential) / scale],
    )
    return float(np.concatenate(breaches).max())
