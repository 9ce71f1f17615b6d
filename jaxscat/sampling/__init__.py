"""Posteriors, by the No-U-Turn sampler."""
