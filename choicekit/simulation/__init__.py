"""Simulated customers of a known model: in `experiments`, in `chains` of stores, and at varying `prices`."""
