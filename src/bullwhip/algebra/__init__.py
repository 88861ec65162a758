"""From difference equations in plain arithmetic to programs, polynomials and matrices."""
