"""What joins NIRFAST files, the optical reconstructions and their results."""
