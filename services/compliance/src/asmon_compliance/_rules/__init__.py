"""The manual as pure functions: the conformance standards of section 5 and the cycle of section 7."""
