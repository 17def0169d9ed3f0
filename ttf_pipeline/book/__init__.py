"""A desk's book from day to day: its value, its profit, and the record of what it held."""
