"""The experiments behind docs/findings. Each rewrites its tables there, and prints what the prose quotes."""
