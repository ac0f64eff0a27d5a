"""Finding and measuring the saccadic spike."""
