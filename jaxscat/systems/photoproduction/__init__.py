"""Pion photoproduction and electroproduction on the nucleon, to first order in e."""
