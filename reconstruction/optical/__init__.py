"""Diffuse optical and fluorescence tomography with continuous light. SI units throughout."""
