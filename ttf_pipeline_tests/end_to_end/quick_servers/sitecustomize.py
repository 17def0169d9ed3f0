"""Python runs this at the start of each process of `dagster dev` that has this folder on its path."""

import gc
import sys

# Importing Dagster makes a million objects that stay, and collecting often would only scan them again.
gc.set_threshold(50_000)

if "dagster._daemon" in sys.orig_argv:
    from dagster._daemon import controller

    # No setting shortens the 30 seconds between the stages of a backfill.
    controller.DEFAULT_DAEMON_INTERVAL_SECONDS = 5
