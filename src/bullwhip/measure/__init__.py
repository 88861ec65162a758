"""Bullwhip measured from data, with no model of the loop."""
