# The program of ewsim's R process. r_session.py describes the messages.

local({
  pipes <- commandArgs(trailingOnly = TRUE)
  input <- file(pipes[1], "rb", raw = TRUE)
  output <- file(pipes[2], "wb", raw = TRUE)
  loaded <- new.env()

  read_count <- function() readBin(input, "integer", 1)
  read_text <- function() {
    text <- rawToChar(readBin(input, "raw", read_count()))
    Encoding(text) <- "UTF-8"
    text
  }
  read_value <- function() {
    kind <- read_count()
    if (length(kind) == 0) quit(save = "no")  # ewsim has closed the pipe
    count <- read_count()
    switch(kind + 1,
      NULL,
      as.logical(readBin(input, "double", count)),
      readBin(input, "double", count),
      vapply(seq_len(count), function(i) read_text(), ""),
      {
        names <- vapply(seq_len(count), function(i) read_text(), "")
        stats::setNames(lapply(seq_len(count), function(i) read_value()), names)
      }
    )
  }

  write_text <- function(text) {
    bytes <- charToRaw(if (validUTF8(text)) text else enc2utf8(text))
    writeBin(length(bytes), output)
    writeBin(bytes, output)
  }
  write_value <- function(value) {
    if (is.factor(value)) value <- as.character(value)
    if (!(is.null(value) || is.logical(value) || is.numeric(value) || is.character(value) ||
          is.list(value))) {
      value <- paste("an object of class", class(value)[1])
    }
    kind <- which(c(is.null(value), is.logical(value), is.numeric(value), is.character(value),
                    is.list(value)))[1] - 1L
    writeBin(c(kind, length(value)), output)
    if (is.list(value)) {
      lapply(if (is.null(names(value))) character(length(value)) else names(value), write_text)
      lapply(value, write_value)
    } else if (is.character(value)) {
      lapply(value, write_text)
    } else if (!is.null(value)) {
      writeBin(as.double(value), output)
    }
  }

  load_file <- function(file) {
    code <- parse(file, keep.source = FALSE, encoding = "UTF-8")
    home <- new.env(parent = globalenv())
    eval(code, home)
    method <- get0("method", home, mode = "function")
    if (is.null(method)) stop("it defines no function `method`", call. = FALSE)
    loaded[[file]] <- method
    list(code = code, home = home, method = method)
  }

  # What Python needs in order to plan with the method.
  describe <- function(request) {
    file <- load_file(request$file)
    arguments <- as.list(formals(file$method))
    further <- arguments[setdiff(names(arguments)[-(1:4)], c("clusters", "kept", "..."))]
    is_required <- vapply(further, function(default) identical(default, quote(expr = )), TRUE)
    is_constant <- function(default) all(all.names(default) %in% c("c", "-"))
    words <- all.names(file$code)
    packages <- union(loadedNamespaces(), words[which(words %in% c("::", ":::")) + 1])
    packages <- Filter(function(name) nzchar(system.file(package = name)), packages)
    list(
      code = paste(unlist(lapply(file$code, deparse, control = "digits17")), collapse = "\n"),
      arguments = as.list(names(arguments)),
      required = as.list(names(further)[is_required]),
      constants = lapply(Filter(is_constant, further[!is_required]), eval),
      passes_dots = "..." %in% all.names(body(file$method)),
      declared = mget(intersect(c("targets", "max_q"), ls(file$home)), file$home),
      versions = sapply(packages, function(name) format(utils::packageVersion(name)),
                        simplify = FALSE)
    )
  }

  run <- function(request) {
    if (is.null(loaded[[request$file]])) load_file(request$file)
    method <- loaded[[request$file]]
    values <- request$arguments
    dim(values$x) <- c(length(values$y), length(values$x) / length(values$y))
    dim(values$z) <- c(length(values$y), length(values$z) / length(values$y))
    set.seed(request$seed, "Mersenne-Twister", "Inversion", "Rejection")
    # By name, so that an error's call does not spell out the data. The first four go by position.
    symbols <- stats::setNames(lapply(names(values), as.name), names(values))
    names(symbols)[1:4] <- ""
    call <- as.call(c(quote(method), symbols))
    eval(call, values, list2env(list(method = method), parent = baseenv()))
  }

  repeat {
    request <- read_value()
    warned <- list()
    calls <- list()
    answer <- tryCatch(
      withCallingHandlers(
        {
          setwd(request$folder)
          list(value = if (request$action == "describe") describe(request) else run(request))
        },
        warning = function(condition) {
          if (getOption("warn") >= 0) warned <<- union(warned, list(conditionMessage(condition)))
          if (getOption("warn") < 2) tryInvokeRestart("muffleWarning")
        },
        error = function(condition) {
          calls <<- lapply(sys.calls(), function(call) deparse(call, nlines = 1))
        }
      ),
      error = function(condition) list(error = conditionMessage(condition), calls = calls)
    )
    flush(stdout())
    write_value(c(answer, list(warnings = warned)))
    flush(output)
  }
})
