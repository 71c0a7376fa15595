"""Runs one adapter on one instrument, and turns what it reads into messages for the pipeline."""
