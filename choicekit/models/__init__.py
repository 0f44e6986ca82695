"""Choice models: a module per family, one interface (`base.Model`), one table (`families`)."""
