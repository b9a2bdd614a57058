"""Records of species: which animals, how many, where and when, from any table."""
