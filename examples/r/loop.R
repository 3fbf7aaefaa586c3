# The whole loop in R: a metamodel of a queue's waiting time. Start `doe serve` first.
library(httr)
library(jsonlite)

api <- paste0(Sys.getenv("DOE_URL", "http://127.0.0.1:8000"), "/v1/")
key <- Sys.getenv("DOE_KEY")

send <- function(method, path, body = NULL) {
  # jsonlite would otherwise round to four decimals, and write a single number as an array.
  json <- if (!is.null(body)) toJSON(body, auto_unbox = TRUE, digits = NA)
  authorization <- if (nzchar(key)) add_headers(Authorization = paste("Bearer", key))
  response <- VERB(method, paste0(api, path), content_type_json(), authorization, body = json)
  answer <- fromJSON(content(response, "text", encoding = "UTF-8"), simplifyVector = FALSE)
  if (http_error(response)) stop(answer$detail, call. = FALSE)
  answer
}

simulate <- function(traffic) traffic / (1 - traffic)

experiment <- send("POST", "experiments", list(
  factors = list(list(name = "traffic", low = 0.1, high = 0.9)),
  responses = list(list(name = "wait")),
  design = list(method = "sequential_kriging", max_scenarios = 19)
))
study <- paste0("experiments/", experiment$id)

repeat {
  answer <- send("POST", paste0(study, "/next"), list(wait_seconds = 25))
  if (answer$status == "finished") break
  if (answer$status == "blocked") stop(answer$reason, call. = FALSE)
  if (answer$status != "ready") Sys.sleep(1)
  for (run in answer$runs) {
    # A random simulator would call set.seed(run$seed) first.
    result <- tryCatch(
      list(outputs = list(wait = do.call(simulate, run$inputs))),
      error = function(error) list(error = conditionMessage(error), lease = run$lease)
    )
    send("PUT", paste0(study, "/runs/", run$id, "/result"), result)
  }
}

fit <- send("POST", paste0(study, "/metamodels"), list(kind = "kriging"))
model <- paste0("metamodels/", fit$id)
while (fit$status == "fitting") fit <- send("GET", paste0(model, "?wait_seconds=25"))

# A data frame is sent as a list of points.
points <- data.frame(traffic = 0.7)
predicted <- send("POST", paste0(model, "/predictions"), list(points = points))$predictions
cat("verdict: ", send("GET", paste0(model, "/diagnostics"))$verdict, "\n", sep = "")
cat("wait at 0.7: ", predicted[[1]]$mean, "\n", sep = "")
