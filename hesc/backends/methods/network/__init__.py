"""Large LPs on networks under DC power flow, by shift factors with row and column generation."""
