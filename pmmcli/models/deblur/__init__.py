"""Restoring blurred images."""
