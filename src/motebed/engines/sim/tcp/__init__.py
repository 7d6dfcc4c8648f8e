"""Models Linux's TCP, as far as it matters at IoT rates. docs/fidelity.md says what it leaves out."""
