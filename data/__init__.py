"""Cases: tables, validation, networks, metrics and generators."""
