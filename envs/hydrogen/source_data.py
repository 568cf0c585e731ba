"""The 50 largest municipalities of mainland Spain: population in thousands, and position in degrees."""

# fmt: off

NAMES = (
    "Madrid", "Barcelona", "València", "Sevilla", "Zaragoza", "Málaga", "Murcia", "Bilbao",
    "Alicante/Alacant", "Córdoba", "Valladolid", "Vigo", "Gijón", "L'Hospitalet de Llobregat",
    "Vitoria-Gasteiz", "A Coruña", "Elche/Elx", "Granada", "Terrassa", "Badalona", "Oviedo", "Sabadell",
    "Cartagena", "Jerez de la Frontera", "Móstoles", "Pamplona/Iruña", "Almería", "Alcalá de Henares",
    "Fuenlabrada", "Leganés", "Donostia/San Sebastián", "Getafe", "Burgos", "Albacete",
    "Castelló de la Plana", "Santander", "Alcorcón", "Logroño", "Badajoz", "Marbella", "Salamanca",
    "Huelva", "Lleida", "Tarragona", "Dos Hermanas", "Parla", "Torrejón de Ardoz", "Mataró", "León",
    "Algeciras",
)
POPULATION = (
    3335, 1664, 800, 691, 682, 578, 459, 350, 337, 326, 299, 297, 272, 269, 254, 248, 235, 234, 224, 223,
    220, 217, 216, 213, 210, 204, 201, 198, 195, 191, 188, 185, 176, 174, 174, 173, 172, 152, 151, 148, 145,
    144, 140, 136, 135, 133, 133, 130, 124, 123,
)
LATITUDE = (
    40.41, 41.38, 39.48, 37.39, 41.66, 36.72, 37.98, 43.26, 38.35, 37.88, 41.65, 42.24, 43.54, 41.36, 42.85,
    43.37, 38.27, 37.18, 41.56, 41.45, 43.36, 41.55, 37.6, 36.7, 40.32, 42.81, 36.84, 40.48, 40.28, 40.33,
    43.32, 40.3, 42.34, 39.0, 39.99, 43.46, 40.35, 42.47, 38.88, 36.51, 40.97, 37.26, 41.62, 41.12, 37.29,
    40.24, 40.46, 41.54, 42.6, 36.13,
)
LONGITUDE = (
    -3.69, 2.18, -0.38, -5.99, -0.88, -4.42, -1.13, -2.92, -0.48, -4.78, -4.72, -8.73, -5.66, 2.1, -2.67,
    -8.4, -0.7, -3.6, 2.01, 2.25, -5.84, 2.11, -0.98, -6.13, -3.86, -1.65, -2.46, -3.37, -3.79, -3.77,
    -1.98, -3.73, -3.7, -1.86, -0.04, -3.81, -3.83, -2.45, -6.97, -4.88, -5.67, -6.95, 0.62, 1.26, -5.91,
    -3.77, -3.48, 2.45, -5.57, -5.45,
)
