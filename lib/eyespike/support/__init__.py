"""What every layer needs and that knows no science: large arrays, files, text, progress and words."""
