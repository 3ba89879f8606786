// Directions, in degrees clockwise from north.

export const POINTS = "N NNE NE ENE E ESE SE SSE S SSW SW WSW W WNW NW NNW".split(" ");
/** The chance of a direction is that of the quarter around it. */
export const SECTOR_REACH = 45;

export const bearing = (degrees) => ((degrees % 360) + 360) % 360;

/** The same direction, within half a turn of `reference`. */
export const near = (degrees, reference) => degrees + 360 * Math.round((reference - degrees) / 360);

/** Which of `count` equal sectors holds a direction. The first is centred on north. */
export const sectorOf = (degrees, count) => Math.round((bearing(degrees) * count) / 360) % count;

export const compassPoint = (degrees, count = 16) => POINTS[(sectorOf(degrees, count) * 16) / count];

export const sectorAround = (degrees) => [degrees - SECTOR_REACH, degrees + SECTOR_REACH].map(bearing);
