"""Cutting, filtering and transforming signals, whatever they hold."""
