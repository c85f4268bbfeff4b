"""Joining radios that share no clock into one array. docs/devices.md explains it."""
