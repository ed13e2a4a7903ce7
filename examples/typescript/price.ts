// A barrier, a basket and an error, through generated types. In this folder:
//   npm install --no-package-lock && npm run build && node price.js http://127.0.0.1:8000
import createClient from "openapi-fetch";
import type { components, paths } from "./schema.js";

const service = createClient<paths>({ baseUrl: process.argv[2] });

const barrier: components["schemas"]["PriceRequest"] = {
  market: { spot: 100, rate: 0.1 },
  model: { type: "black_scholes", volatility: 0.3 },
  contract: {
    type: "barrier", option_type: "call", strike: 100, maturity: 0.2,
    knock: "out", lower_barrier: 95, monitoring: { count: 50 },
  },
};
const single = await service.POST("/v1/price", { body: barrier });
console.log("barrier", single.data?.price.toFixed(6));

const basket = await service.POST("/v1/price/basket", {
  body: {
    market: { spots: [100, 100], rate: 0.05, dividend_yields: [0.1, 0.1] },
    model: { type: "black_scholes", volatilities: [0.2, 0.2], correlation: [[1, 0.3], [0.3, 1]] },
    contract: { type: "basket", payoff: "max", option_type: "call", strike: 100, maturity: 1, exercise: { count: 3 } },
  },
});
console.log("basket", basket.data?.price.toFixed(2));

const { error } = await service.POST("/v1/price", {
  body: { ...barrier, model: { type: "black_scholes", volatility: 30 } },
});
console.log(error?.code, error?.errors[0].field);
