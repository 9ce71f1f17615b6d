"""Fitting a model's parameters to data."""

from jaxscat.fitting.data_set import DataSet

__all__ = ["DataSet"]
