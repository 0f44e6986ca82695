"""Experiment designs: which items each arm offers."""
