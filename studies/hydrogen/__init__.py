"""The reproduction of Barnett Lawton's thesis on hydrogen plants in Spain."""
