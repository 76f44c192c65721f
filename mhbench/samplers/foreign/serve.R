# Makes chains for mhbench. Each line of standard input announces a request, which lies in a file, as its
# answer will. Scripts run in the global environment, so everything here is kept out of their way.
local(envir = new.env(parent = baseenv()), {
  folder <- commandArgs(trailingOnly = TRUE)[1]
  done <- commandArgs(trailingOnly = TRUE)[2]
  scripts <- list()
  current <- ""
  sets_seed <- FALSE

  masks <- attach(NULL, name = "mhbench")
  no_picture <- function(...) grDevices::pdf(NULL)
  for (name in c("bmp", "cairo_pdf", "jpeg", "pdf", "png", "postscript", "quartz", "svg", "tiff",
                 "win.graph", "windows", "x11", "X11")) {
    masks[[name]] <- no_picture
  }
  masks$View <- function(...) invisible()
  masks$set.seed <- function(...) {
    sets_seed <<- TRUE
    base::set.seed(...)
  }
  options(device = no_picture, keep.source = TRUE)
  first_options <- options()

  set_options <- function(wanted) {
    added <- setdiff(names(options()), names(wanted))
    options(c(wanted, sapply(added, function(name) NULL)))
  }

  # Each script keeps its own variables and options, so that two may use the same names.
  switch_to <- function(file, stamp) {
    if (identical(current, file) && identical(scripts[[file]]$stamp, stamp)) return()
    if (nzchar(current)) {
      scripts[[current]]$variables <<- as.list(globalenv(), all.names = TRUE)
      scripts[[current]]$options <<- options()
    }
    current <<- ""
    rm(list = ls(globalenv(), all.names = TRUE), envir = globalenv())
    setwd(dirname(file))
    if (identical(scripts[[file]]$stamp, stamp)) {
      list2env(scripts[[file]]$variables, globalenv())
      set_options(scripts[[file]]$options)
    } else {
      set_options(first_options)
      # Any data that the script simulates are then the same in every worker.
      set.seed(1, "default", "default", "default")
      source(basename(file))
      grDevices::graphics.off()
      scripts[[file]] <<- list(stamp = stamp)
    }
    current <<- file
  }

  as_rows <- function(value) {
    if (is.data.frame(value)) value <- as.matrix(value)
    if (is.list(value)) {
      stop("the call gives a list (", toString(names(value)), "). Pick the draws from it with $", call. = FALSE)
    }
    if (!is.numeric(value) || length(dim(value)) > 2) {
      stop("the call gives a ", class(value)[1], ", and not a vector or a matrix of numbers", call. = FALSE)
    }
    value
  }

  run <- function(texts, numbers) {
    switch_to(texts[1], texts[2])
    call <- parse(text = texts[3], keep.source = FALSE)
    count <- numbers[1]
    seeds <- numbers[3 + seq_len(count)]
    starts <- matrix(numbers[-seq_len(3 + count)], count, byrow = TRUE)
    chains <- vector("list", count)
    RNGkind("default", "default", "default")
    sets_seed <<- FALSE
    began <- Sys.time()
    for (at in seq_len(count)) {
      set.seed(seeds[at])
      given <- list(n_steps = numbers[2], scale = numbers[3], start = starts[at, ])
      chains[[at]] <- as_rows(eval(call, given, globalenv()))
    }
    seconds <- as.numeric(Sys.time()) - as.numeric(began)
    grDevices::graphics.off()
    as.numeric(c(seconds, sets_seed, vapply(chains, NROW, 0), vapply(chains, NCOL, 0), unlist(chains)))
  }

  explain <- function(error) {
    call <- conditionCall(error)
    name <- if (is.null(call)) "" else deparse(call[[1]])[1]
    place <- if (name %in% c("", "eval", "source")) "" else paste0("in ", deparse(call)[1], ": ")
    enc2utf8(paste0(place, conditionMessage(error)))
  }

  # A script may close all connections, so none is kept open.
  is_asked <- function() {
    input <- file("stdin")
    on.exit(close(input))
    length(readLines(input, 1)) > 0
  }

  while (is_asked()) {
    request <- file(file.path(folder, "request"), "rb")
    texts <- readBin(request, "character", 3)
    Encoding(texts) <- "UTF-8"
    numbers <- readBin(request, "double", readBin(request, "double"))
    close(request)
    answer <- tryCatch(run(texts, numbers), error = explain)
    writeBin(answer, file.path(folder, "answer"), useBytes = TRUE)
    while (sink.number() > 0) sink()
    cat("\n", done, if (is.character(answer)) " error" else " draws", "\n", sep = "")
    flush(stdout())
  }
  setwd(dirname(folder))
  unlink(folder, recursive = TRUE)
})
