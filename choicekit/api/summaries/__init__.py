"""The parts of a summary that several commands share."""
