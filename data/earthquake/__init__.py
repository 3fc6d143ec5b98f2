"""From an earthquake and fragility curves to the reliability, damage and repair time of bridges."""
