// Moments as clock.py shows them. `clock` is what its `for_script` gives.

// How far the clock stands ahead of the seconds since the start, through changes of summer time.
const clockMovedS = (clock, timeS) => clock.changesS.reduce((sumS, [atS, byS]) => sumS + (timeS >= atS ? byS : 0), 0);

// A date whose UTC fields hold what the recording's clock showed.
function clockDate(clock, timeS) {
  return new Date((clock.start ? Date.parse(clock.start) : 0) + Math.round(1000 * (timeS + clockMovedS(clock, timeS))));
}

// From the midnight before the start. Ticks count from there, so that they fall on round clock times.
const sinceMidnightS = (clock) => (clock.start ? (((Date.parse(clock.start) / 1000) % 86400) + 86400) % 86400 : 0);
