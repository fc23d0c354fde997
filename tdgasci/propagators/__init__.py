"""Real- and imaginary-time propagators and eigensolvers. They see only an operator."""
