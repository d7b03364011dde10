// Package bench measures the built binary through its gNMI port, with full durability and OpenConfig validation.
// Every figure is a ratio to something measured in the same run. "make bench" runs it; it needs Linux's /proc.
package bench
