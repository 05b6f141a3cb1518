"""Inject random sources, search for them blind, and count those that are found."""
