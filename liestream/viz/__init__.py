"""Plots, films, diagrams and the live page."""
