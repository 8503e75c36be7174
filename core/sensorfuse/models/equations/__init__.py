"""The `equations` model of the extended filter: states, their rates and the sensors' readings, as formulas."""
