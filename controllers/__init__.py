"""The paper's cascade, and the policies that challenge it."""
