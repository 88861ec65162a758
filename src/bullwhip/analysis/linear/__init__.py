"""Exact analysis of linear loops: poles, norms, frequency responses and margins."""
