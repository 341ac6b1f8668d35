"""The stepper protocol, and what is written once against it: integrators, Newton, Arnoldi and continuation."""
