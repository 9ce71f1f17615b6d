"""Reading measured data from files."""
