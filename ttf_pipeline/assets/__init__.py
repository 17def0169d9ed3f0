"""Dagster's side of the pipeline: assets that call plain functions, with their checks and automation.

Start at `graph.py`, which lists the modules that define assets. Three things are ours and not Dagster's:
`table_asset` wraps `multi_asset`; a `Result` is a table's rows with their metadata, warnings and errors; and
a stamp is a file in the lake that records a table's last materialisation, whichever Dagster instance ran it.
"""
