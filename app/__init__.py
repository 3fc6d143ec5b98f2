"""Resilience planning for roads, railways, airports and buildings."""
