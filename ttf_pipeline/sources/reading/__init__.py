"""One reader for every source: files as people save them become a `Sheet` of named columns."""
