"""Reading measured data from files."""

from jaxscat.readers.reading import read_data

__all__ = ["read_data"]
