"""Rates at which events would overlap."""

import pytest

import resilopt as ro
from tests.models.investment.by_enumeration import random_tables


@pytest.mark.parametrize(("rate", "noted"), [(1 / 475, False), (1.0, False), (475.0, True)])
def test_a_return_period_given_as_a_rate_is_noted(rate, noted):
    tables = random_tables(0, bridges=2, samples=1)
    tables["samples"]["damage"], tables["bridges"]["repair_time_factor"] = 4, 1
    tables["hazard_events"] = tables["hazard_events"][:1].assign(annual_rate=rate)
    notes = ro.Investment(ro.load_case(tables), routing="shortest", compare=False).evaluate([]).notes
    assert any(f"{rate * 365:,.0f} days a year" in note for note in notes) == noted
