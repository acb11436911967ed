"""From what a method found back to the model as written: operation, units, duals and worst cases."""
