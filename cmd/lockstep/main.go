// Lockstep changes the configuration of many network devices as one transaction.
package main

import (
	"os"

	"github.com/lockstep-config/lockstep/internal/cli"
)

func main() { os.Exit(cli.Main(os.Args[1:])) }
