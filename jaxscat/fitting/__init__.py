"""Fitting a model's parameters to data."""

from jaxscat.fitting.data_set import DataSet
from jaxscat.fitting.driver import fit
from jaxscat.fitting.loss import chi_squared
from jaxscat.fitting.result import FitResult

__all__ = ["DataSet", "FitResult", "chi_squared", "fit"]
