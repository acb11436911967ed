"""One file for each non-linear construct: its bounds, monotonicity, value, units, text and linear form.

A construct is a subclass of `ir.Definition` or `ir.Condition`, and of `forms.workspace.LinearForm`.
Other code calls their methods, so a new one needs no entry anywhere but where the language builds it.
"""
