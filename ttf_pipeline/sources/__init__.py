"""Files and services become clean tables. `source.py` shows how to write a source."""
