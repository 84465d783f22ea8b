"""`incremental`: inversion of the whole force model, with an estimator."""
