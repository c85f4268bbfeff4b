"""Samples to good headers."""
