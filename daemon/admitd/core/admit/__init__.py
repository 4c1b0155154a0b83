"""Deciding a batch: one scan over an order, under a list of rules."""
