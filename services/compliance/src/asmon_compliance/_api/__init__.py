"""The gRPC servicers, which check a request, call the code that does the work, and commit."""
