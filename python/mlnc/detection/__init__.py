"""Decisions, soft bits, and blind estimates of gain and noise."""
