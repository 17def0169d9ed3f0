"""The live services: one HTTP client, and one module for each."""
