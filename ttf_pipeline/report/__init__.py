"""What people look at: the morning report, its sentences, and exported tables."""
