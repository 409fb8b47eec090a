"""Array types, blocking and small Hermitian algebra shared by the numerical packages."""
