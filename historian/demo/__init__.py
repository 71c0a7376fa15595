"""Simulates a plant, whose values the real collector collects."""
