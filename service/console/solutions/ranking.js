/** The places of the `most` largest sizes that pass `isWanted`, downward, without sorting all of a million. */
export function largest(sizes, most, isWanted = () => true) {
  let [places, threshold] = [[], -Infinity];
  const pruned = () => places.sort((a, b) => sizes[b] - sizes[a] || a - b).slice(0, most);
  for (let place = 0; place < sizes.length; place++) {
    if (sizes[place] > threshold && isWanted(place) && places.push(place) > 2 * most + 1000) {
      places = pruned();
      threshold = sizes[places.at(-1)];
    }
  }
  return pruned();
}

/** The largest magnitude in a number or a row of them. */
export const sizeOf = (entry) =>
  Array.isArray(entry) ? entry.reduce((most, value) => Math.max(most, Math.abs(value)), 0) : Math.abs(entry);

export function placesIn(values) {
  const places = new Float64Array(values.length);
  for (let place = 0; place < places.length; place++) places[place] = place;
  return places;
}
