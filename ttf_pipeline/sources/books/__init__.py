"""What the columns of a positions file say of each row, beyond its book and its amount."""
