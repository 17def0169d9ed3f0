"""The output for people: the morning report, the sentences that it shares with the terminal, and exports."""
