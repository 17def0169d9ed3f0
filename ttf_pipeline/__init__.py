"""Leak-free forecasts of the Dutch TTF gas price. `docs/python.md` lists the public names."""
