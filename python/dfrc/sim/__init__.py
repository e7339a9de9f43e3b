"""Scenes, channels and a model of a radio. Nothing here imports GNU Radio."""
