// A barrier, a basket and an error, through a generated client. In this folder:
//   openapi-generator-cli generate -i ../../docs/openapi.json -c generator.yaml -o client
// Build the client with its pom.xml, and with it on the class path:
//   java Price.java http://127.0.0.1:8000
import java.math.BigDecimal;
import java.util.Arrays;
import java.util.List;
import java.util.Locale;
import org.openapitools.client.ApiClient;
import org.openapitools.client.ApiException;
import org.openapitools.client.api.DefaultApi;
import org.openapitools.client.model.*;

public class Price {
    static BigDecimal number(double value) {
        return BigDecimal.valueOf(value);
    }

    static List<BigDecimal> numbers(double... values) {
        return Arrays.stream(values).mapToObj(BigDecimal::valueOf).toList();
    }

    public static void main(String[] arguments) throws Exception {
        var client = new ApiClient();
        client.updateBaseUri(arguments[0]);
        var service = new DefaultApi(client);

        var model = new BlackScholes().volatility(number(0.3));
        var barrier = new PriceRequest()
            .id("barrier")
            .market(new Market().spot(number(100)).rate(number(0.1)))
            .model(new PriceModel(model))
            .contract(new PriceContract(new BarrierOption()
                .optionType(BarrierOption.OptionTypeEnum.CALL)
                .strike(number(100))
                .maturity(number(0.2))
                .knock(BarrierOption.KnockEnum.OUT)
                .lowerBarrier(number(95))
                .monitoring(new Schedule().count(50))));
        var result = service.price(barrier);
        System.out.printf(Locale.ROOT, "%s %.6f%n", result.getId(), result.getPrice());

        var basket = new BasketRequest()
            .market(new BasketMarket()
                .spots(numbers(100, 100))
                .rate(number(0.05))
                .dividendYields(numbers(0.1, 0.1)))
            .model(new BasketModel(new BasketBlackScholes()
                .volatilities(numbers(0.2, 0.2))
                .correlation(List.of(numbers(1, 0.3), numbers(0.3, 1)))))
            .contract(new BasketContract(new BasketOption()
                .payoff(BasketOption.PayoffEnum.MAX)
                .optionType(BasketOption.OptionTypeEnum.CALL)
                .strike(number(100))
                .maturity(number(1))
                .exercise(new Schedule().count(3))));
        System.out.printf(Locale.ROOT, "basket %.2f%n", service.priceBasket(basket).getPrice());

        model.volatility(number(30));
        try {
            service.price(barrier);
        } catch (ApiException refusal) {
            var problem = client.getObjectMapper().readValue(refusal.getResponseBody(), Problem.class);
            System.out.println(problem.getCode() + " " + problem.getErrors().get(0).getField());
        }

        System.out.println("memory " + service.capabilities().getLimits().getMemoryLimitBytes());
    }
}
