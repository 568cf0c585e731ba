"""What students are given: lessons, notebooks, pictures and the bundle."""
