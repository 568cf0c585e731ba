"""The reproduction of Asadi and Nurre Pinkley's paper on the SAIRP."""
