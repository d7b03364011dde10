# Workflow code formats text into memory with these. The checker follows them into the runtime's allocator, and objects to that.
decls:
  fmt.Fprintf: false
  encoding/json.Marshal: false
