"""Forecasters, policies, demand models and the inventory plant."""
