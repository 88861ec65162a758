"""The algebra of linear time-invariant systems: polynomials, norms and matrices."""
