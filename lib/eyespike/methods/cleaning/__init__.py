"""Removing the spike, and checking what that did."""
