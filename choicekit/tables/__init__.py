"""Frames to the objects of the maths and back. Opens no file."""
