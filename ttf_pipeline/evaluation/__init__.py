"""One evaluator for every model: the walk-forward loop, scores, significance tests and the audit."""
