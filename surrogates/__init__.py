"""Statistical models, arrays in and arrays out. Import each from its module: some load torch."""
