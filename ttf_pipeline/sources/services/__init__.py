"""The live services: one HTTP client, and what each is asked."""
