"""The parts of reading a positions file, which `positions.py` puts together."""
