"""What a step would do to pesos and documents. Each preview passes the step's own checks first."""
