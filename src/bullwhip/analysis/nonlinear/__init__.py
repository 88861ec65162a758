"""What limits and nonlinear blocks do to a loop."""
