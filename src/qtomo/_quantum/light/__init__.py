"""One mode of light, in the Fock basis."""
