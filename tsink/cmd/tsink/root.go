package main

import "github.com/spf13/cobra"

func rootCommand() *cobra.Command {
	root := &cobra.Command{
		Use:   "tsink",
		Short: "A time-series database in one folder",
		Example: `  tsink demo
  tsink import -d data weather.csv
  tsink query -d data 'temp{origin="JFK"}' --plot`,
		Version:       version(),
		SilenceErrors: true,
		SilenceUsage:  true,
	}
	root.SetVersionTemplate("tsink {{.Version}}\n")
	group := func(id, title string, commands ...*cobra.Command) {
		root.AddGroup(&cobra.Group{ID: id, Title: title})
		for _, cmd := range commands {
			cmd.GroupID = id
			root.AddCommand(cmd)
		}
	}
	group("data", "Data:", importCommand(), exportCommand(), queryCommand(), deleteCommand(), rollupCommand(), tailCommand(), eventsCommand())
	group("care", "Care of a store:",
		statsCommand(), verifyCommand(), compactCommand(), snapshotCommand(), restoreCommand(), repairCommand(), tierCommand())
	group("access", "Access to a server:", accountCommand(), tenantCommand(), reloadCommand(), decisionsCommand())
	root.AddCommand(serveCommand(), clusterCommand(), demoCommand(), versionCommand())
	groupFlagsInHelp(root)
	return root
}
