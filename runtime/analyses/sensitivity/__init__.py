"""What the decision depends on: scenarios, and sweeps over one or two parameters."""
