"""Finding nests: boost factors, then a module per method. Counts in, a partition or tree out."""
