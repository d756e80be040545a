"""Dates, time zones and time steps."""
