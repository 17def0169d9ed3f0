"""The default weather locations of each bidding zone: near its wind farms, solar panels and cities."""

from ttf_pipeline.settings.power import DK1_PLACES, Place


def _places(**degrees: tuple[float, float]) -> tuple[Place, ...]:
    return tuple(Place(name=name, latitude=north, longitude=east) for name, (north, east) in degrees.items())


ZONE_PLACES = {
    "DE-LU": _places(
        Helgoland=(54.18, 7.89),
        Rostock=(54.09, 12.10),
        Hannover=(52.37, 9.73),
        Leipzig=(51.34, 12.37),
        Cologne=(50.94, 6.96),
        Ingolstadt=(48.77, 11.43),
    ),
    "NL": _places(
        Borssele=(51.70, 3.00), IJmuiden=(52.46, 4.55), Eemshaven=(53.44, 6.83), Eindhoven=(51.44, 5.48)
    ),
    "DK1": DK1_PLACES,
}
