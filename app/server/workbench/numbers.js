// Numbers as text.

export const figure = (value, digits = 7) => String(Number(value.toPrecision(digits)));

// No more decimals than the error estimate supports, and one to spare.
export function rounded(value, error) {
  return value.toFixed(Math.min(Math.max(Math.ceil(-Math.log10(error || 1e-12)), 2), 12));
}

export const percent = (share) => `${(100 * share).toFixed(2)}%`;

export const counted = (count, noun) => `${count} ${noun}${count === 1 ? "" : "s"}`;
