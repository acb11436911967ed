"""An interior point method for sizes over many time steps, whose columns make the simplex method slow."""
