"""What the commands say on stderr about their results. Loaded late, as these need numpy."""
