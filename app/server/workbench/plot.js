// Plots as SVG.

import { svg } from "./dom.js";

const [WIDTH, HEIGHT, LEFT, RIGHT, TOP, BOTTOM] = [460, 210, 52, 10, 16, 34];

function axis(values, from, to) {
  let [low, high] = [Math.min(...values), Math.max(...values)];
  if (high - low <= 1e-9 * (Math.abs(high) + 1e-3)) [low, high] = [low - 1, high + 1];
  const power = 10 ** Math.floor(Math.log10((high - low) / 4));
  const step = power * [1, 2, 5, 10].find((each) => (high - low) / (each * power) <= 6);
  const ticks = [];
  for (let i = Math.ceil(low / step); i * step <= high; i++) ticks.push(Number((i * step).toPrecision(10)));
  return { low, high, ticks, at: (value) => from + ((value - low) / (high - low)) * (to - from) };
}

const line = (kind, x1, y1, x2, y2) => svg("line", { class: kind, x1, y1, x2, y2 });
const text = (x, y, anchor, words) => svg("text", { x, y, "text-anchor": anchor }, String(words));

function frame(xs, ys, title, xLabel) {
  const [x, y] = [axis(xs, LEFT, WIDTH - RIGHT), axis(ys, HEIGHT - BOTTOM, TOP)];
  const node = svg("svg", { viewBox: `0 0 ${WIDTH} ${HEIGHT}`, role: "img", "aria-label": title });
  for (const tick of y.ticks) {
    node.append(line("grid", LEFT, y.at(tick), WIDTH - RIGHT, y.at(tick)), text(LEFT - 5, y.at(tick) + 4, "end", tick));
  }
  node.append(...x.ticks.map((tick) => text(x.at(tick), HEIGHT - BOTTOM + 15, "middle", tick)));
  node.append(text((LEFT + WIDTH - RIGHT) / 2, HEIGHT - 3, "middle", xLabel));
  return { node, x, y };
}

// Marks at one level share a label.
function joined(marks) {
  const levels = [...new Set(marks.map(([, level]) => level))];
  return levels.map((level) => [marks.filter(([, own]) => own === level).map(([name]) => name).join(", "), level]);
}

// A value against the spot, with the contract's levels marked and a dot on today's.
export function curve(title, spots, values, marks, [spot, value]) {
  const { node, x, y } = frame(spots, [...values, value], `${title} against the spot`, "spot");
  const [lowest, highest] = [Math.min, Math.max].map((pick) => pick(...marks.map(([, level]) => level)));
  for (const [name, level] of joined(marks).filter(([, level]) => x.low <= level && level <= x.high)) {
    const anchor = level === lowest && level < highest ? "end" : level === highest && level > lowest ? "start" : "middle";
    node.append(line("mark", x.at(level), TOP, x.at(level), HEIGHT - BOTTOM), text(x.at(level), TOP - 4, anchor, name));
  }
  node.append(svg("polyline", { class: "curve", points: spots.map((each, i) => `${x.at(each)},${y.at(values[i])}`).join(" ") }));
  node.append(svg("circle", { class: "spot", cx: x.at(spot), cy: y.at(value), r: 4 }));
  return node;
}

// On each date, a bar over the spots at which exercise is best.
export function region(intervals, marks, spot) {
  const ends = intervals.flatMap(({ lower, upper }) => [lower, upper]).filter((end) => end !== null);
  const levels = [...ends, spot, ...marks.map(([, level]) => level)].map((level) => Math.min(level, 4 * spot));
  const range = [0.85 * Math.min(...levels), 1.1 * Math.max(...levels)];
  const { node, x, y } = frame([0, ...intervals.map(({ time }) => time)], range, "Exercise region", "years from today");
  const at = (level) => y.at(Math.min(Math.max(level, y.low), y.high));
  for (const { time, lower, upper } of intervals) {
    node.append(line("region", x.at(time), at(lower ?? 0), x.at(time), at(upper ?? Infinity)));
  }
  for (const [name, level] of marks) {
    node.append(line("mark", LEFT, at(level), WIDTH - RIGHT, at(level)), text(LEFT + 4, at(level) - 4, "start", name));
  }
  return node;
}

// One maturity's implied volatilities, in order of strike: a dot for each quote, and a line for the model.
export function smile(title, quotes) {
  const fitted = quotes.filter((quote) => quote.model_volatility !== null);
  const volatilities = [...quotes.map((quote) => quote.market_volatility), ...fitted.map((quote) => quote.model_volatility)];
  const [low, high] = [100 * Math.min(...volatilities), 100 * Math.max(...volatilities)];
  const margin = Math.max(0.05 * (high - low), 0.1);
  const { node, x, y } = frame(quotes.map((quote) => quote.strike), [low - margin, high + margin], `Smile at ${title}`, "strike");
  const at = (quote, name) => [x.at(quote.strike), y.at(100 * quote[name])];
  const points = fitted.map((quote) => at(quote, "model_volatility"));
  // A line of one point shows, as a dot, only if the point is given twice.
  node.append(svg("polyline", { class: "curve", points: [...points.slice(0, 1), ...points].join(" ") }));
  for (const quote of quotes) {
    const [cx, cy] = at(quote, "market_volatility");
    node.append(svg("circle", { class: quote.used ? "quote" : "quote unused", cx, cy, r: 3 }, svg("title", {}, quote.id ?? "")));
  }
  return node;
}
