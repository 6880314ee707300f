"""The Gibbs sampler of ``method="bayes"``. docs/method.md gives its model."""
