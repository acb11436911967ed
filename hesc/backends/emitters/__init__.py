"""Writers of a model as text: Pyomo, MPS, LP, LaTeX and the IR."""
