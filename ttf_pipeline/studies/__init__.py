"""The published experiments, each as a declared grid over the evaluator."""
