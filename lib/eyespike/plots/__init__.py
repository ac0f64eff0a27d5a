"""Results in, figures and their controls out."""
