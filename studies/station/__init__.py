"""The reproduction of Schneider, Thonemann and Klabjan's results for one station."""
