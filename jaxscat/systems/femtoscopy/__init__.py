"""Correlation functions of two hadrons that leave a small source."""
