"""Blocks closed into loops."""
