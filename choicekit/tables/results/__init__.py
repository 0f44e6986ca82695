"""Results as the tables that commands write."""
