"""The science: arrays in, labelled results out. No files, plots or params."""
