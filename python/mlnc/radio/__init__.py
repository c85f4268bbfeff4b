"""Radios, for commands and blocks alike: settings, rates, levels, start and stop."""
