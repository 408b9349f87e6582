# Fit the saved case by glmnet, once for each line of the standard input, and print the seconds that each fit took.
# A line has a task (path, cv, or check, which also saves the path), a threshold, and the value of type.gaussian or type.logistic.
suppressMessages(library(glmnet))
glmnet.control(fdev = 0, devmax = 1)

arguments <- commandArgs(trailingOnly = TRUE)
folder <- arguments[1]
family <- arguments[2]
saved <- function(name) {
  file <- file.path(folder, name)
  readBin(file, "double", file.size(file) / 8)
}

y <- saved("b")
x <- if (file.exists(file.path(folder, "indptr"))) {
  sparseMatrix(i = saved("indices"), p = saved("indptr"), x = saved("data"), dims = saved("shape"), index1 = FALSE)
} else {
  matrix(saved("data"), length(y))
}
if (family %in% c("binomial", "multinomial")) y <- factor(y)
lambda <- saved("lambdas") / length(y)
folds <- saved("folds") + 1

input <- file("stdin", "r")
while (length(line <- readLines(input, 1))) {
  words <- strsplit(line, " ")[[1]]
  threshold <- as.numeric(words[2])
  squares <- if (family == "gaussian") words[3] else "naive"
  newton <- if (family == "binomial") words[3] else "Newton"
  started <- Sys.time()
  fit <- suppressWarnings(if (words[1] == "cv") {
    cv.glmnet(x, y, family = family, lambda = lambda, foldid = folds, thresh = threshold, maxit = 1e8,
              type.gaussian = squares, type.logistic = newton)$glmnet.fit
  } else {
    glmnet(x, y, family, lambda = lambda, thresh = threshold, maxit = 1e8,
           type.gaussian = squares, type.logistic = newton)
  })
  seconds <- as.numeric(Sys.time() - started, units = "secs")
  if (words[1] == "check") {
    slopes <- if (is.list(fit$beta)) do.call(rbind, fit$beta) else fit$beta
    writeBin(as.vector(as.matrix(slopes)), file.path(folder, "slopes"))
    writeBin(as.vector(fit$a0), file.path(folder, "intercepts"))
  }
  cat(format(seconds, digits = 9), "\n")
  flush(stdout())
}
