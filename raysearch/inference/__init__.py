"""What a candidate means: false-alarm probabilities, vetoes, posteriors and scoring."""
