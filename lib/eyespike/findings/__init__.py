"""Results in, sentences out: what a report concludes, and its methods text."""
