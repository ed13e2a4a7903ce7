// The levels of a contract: where to mark them on a plot, and how to move an example's to another spot.

const EXAMPLE_SPOT = 100;
const IN_CURRENCY = { strike: "strike", lower_barrier: "barrier", upper_barrier: "barrier", running_extremum: "extremum" };
const OF_A_NOTE = { call_level: "call", coupon_level: "coupon", knock_in_level: "knock-in" };

// Pairs of a name and a level in currency. Of a list of levels, the first is marked.
export function marksOf({ contract, market }) {
  const marks = (named, unit) =>
    Object.entries(named).flatMap(([field, name]) => {
      const level = contract[field] ?? contract[`${field}s`]?.find((each) => each !== null);
      return level > 0 ? [[name, level * unit]] : [];
    });
  return [...marks(IN_CURRENCY, 1), ...marks(OF_A_NOTE, contract.initial_level ?? market.spot)];
}

// One of the schema's contracts or models, with its levels in proportion to this market's mean spot.
export function movedTo(market, example) {
  const spot = market?.spot ?? market?.spots?.reduce((sum, each) => sum + each / market.spots.length, 0);
  if (!(spot > 0)) return example;
  const move = (level) => Number(((level * spot) / EXAMPLE_SPOT).toPrecision(6));
  const moved = { ...example };
  for (const field of Object.keys(IN_CURRENCY).filter((each) => each in example)) moved[field] = move(example[field]);
  if (example.slices) moved.slices = example.slices.map((slice) => ({ ...slice, spots: slice.spots.map(move) }));
  if (example.initial_levels) moved.initial_levels = market.spots;
  return moved;
}
