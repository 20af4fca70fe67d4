"""The VAE and the grid: features in, cell out."""
