import java.io.IOException;
import java.net.URI;
import java.net.http.HttpClient;
import java.net.http.HttpRequest;
import java.net.http.HttpResponse;
import java.util.regex.Matcher;
import java.util.regex.Pattern;

/**
 * A whole study with the JDK alone (17 or later): a metamodel of a queue's waiting time.
 * Start `doe serve` first, and then run `java Loop.java`.
 */
public class Loop {
    static final String API = System.getenv().getOrDefault("DOE_URL", "http://127.0.0.1:8000");
    static final HttpClient CLIENT = HttpClient.newHttpClient();

    static double simulate(double traffic) {
        return traffic / (1 - traffic);
    }

    public static void main(String[] arguments) throws Exception {
        String id = field("id", post("/v1/experiments", """
            {
              "factors": [{"name": "traffic", "low": 0.1, "high": 0.9}],
              "responses": [{"name": "wait"}],
              "design": {"method": "latin_hypercube", "scenarios": 20}
            }"""));
        String study = "/v1/experiments/" + id;
        System.out.println("experiment: " + id);

        runUntilFinished(study);

        String model = field("id", post(study + "/metamodels", "{\"kind\": \"kriging\"}"));
        String predictions = post(
            "/v1/metamodels/" + model + "/predictions", "{\"points\": [{\"traffic\": 0.7}]}");
        System.out.println("wait at 0.7: " + field("mean", predictions));
    }

    /** Each request reports the last result and leases the next run. */
    static void runUntilFinished(String study) throws IOException, InterruptedException {
        String result = "";
        while (true) {
            String next = post(study + "/next", """
                {"wait_seconds": 25, "results": [%s]}""".formatted(result));
            result = "";
            switch (field("status", next)) {
                case "ready" -> {
                    double wait = simulate(Double.parseDouble(field("traffic", next)));
                    result = """
                        {"run_id": "%s", "outputs": {"wait": %s}}"""
                        .formatted(field("id", next), wait);
                }
                case "waiting", "paused" -> Thread.sleep(1000);
                case "finished" -> {
                    return;
                }
                default -> throw new IOException("The study cannot go on: " + next);
            }
        }
    }

    static String post(String path, String json) throws IOException, InterruptedException {
        HttpRequest request = HttpRequest.newBuilder(URI.create(API + path))
            .header("Content-Type", "application/json")
            .POST(HttpRequest.BodyPublishers.ofString(json))
            .build();
        HttpResponse<String> response = CLIENT.send(request, HttpResponse.BodyHandlers.ofString());
        if (response.statusCode() >= 400) {
            throw new IOException(response.body());
        }
        return response.body();
    }

    /** The first value with that name. In a program of your own, use a JSON library instead. */
    static String field(String name, String json) throws IOException {
        Matcher value = Pattern.compile("\"" + name + "\":\"?([^\",}]*)").matcher(json);
        if (!value.find()) {
            throw new IOException("The answer has no " + name + ": " + json);
        }
        return value.group(1);
    }
}
