package servecli

import "github.com/spf13/cobra"

// Demo returns "lockstep demo".
func Demo() *cobra.Command { return &cobra.Command{Use: "demo"} }
