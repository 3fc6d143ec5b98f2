"""Figures that several problems draw."""
