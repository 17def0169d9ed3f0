"""Contracts, calendars, rolls and units: the market's own rules."""
