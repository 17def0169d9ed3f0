"""The reader that every source shares: it turns files as people save them into a `Sheet`."""
