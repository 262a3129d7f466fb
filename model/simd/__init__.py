"""Vector types and the compiler's plumbing. No physics is here."""
