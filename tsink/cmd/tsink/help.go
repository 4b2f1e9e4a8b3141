package main

import (
	"fmt"
	"slices"
	"strings"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"
)

// The headings under which help lists flags, so that a command's own come first.
const (
	ownFlags    = "Flags"
	remoteGroup = "Remote Flags"
	storeGroup  = "Store Flags"
	tierGroup   = "Tiering Flags"

	groupKey = "group"
)

// grouped puts the flags that define adds to cmd under a heading, unless they have one.
func grouped(cmd *cobra.Command, heading string, define func()) {
	before := map[string]bool{}
	cmd.Flags().VisitAll(func(f *pflag.Flag) { before[f.Name] = true })
	define()
	cmd.Flags().VisitAll(func(f *pflag.Flag) {
		if !before[f.Name] && f.Annotations[groupKey] == nil {
			must(cmd.Flags().SetAnnotation(f.Name, groupKey, []string{heading}))
		}
	})
}

func init() { cobra.AddTemplateFunc("flagGroups", flagGroups) }

// groupFlagsInHelp has the help of root and all below it use the headings.
func groupFlagsInHelp(root *cobra.Command) {
	root.SetUsageTemplate(strings.Replace(root.UsageTemplate(),
		"Flags:\n{{.LocalFlags.FlagUsages | trimTrailingWhitespaces}}", "{{flagGroups .LocalFlags}}", 1))
}

func flagGroups(all *pflag.FlagSet) string {
	var groups []string
	for _, heading := range []string{ownFlags, remoteGroup, storeGroup, tierGroup} {
		set := pflag.NewFlagSet(heading, pflag.ContinueOnError)
		set.SortFlags = false
		all.VisitAll(func(f *pflag.Flag) {
			if group := f.Annotations[groupKey]; slices.Contains(group, heading) || group == nil && heading == ownFlags {
				set.AddFlag(f)
			}
		})
		if set.HasAvailableFlags() {
			groups = append(groups, fmt.Sprintf("%s:\n%s", heading, strings.TrimRight(set.FlagUsages(), " \n")))
		}
	}
	return strings.Join(groups, "\n\n")
}

// addCompletion adds the command that prints completion scripts, and keeps
// those from offering files where none can stand.
func addCompletion(root *cobra.Command) {
	root.InitDefaultCompletionCmd()
	completion, _, err := root.Find([]string{"completion"})
	must(err)
	completion.Example = `  source <(tsink completion bash)
  tsink completion zsh > "${fpath[1]}/_tsink"`
	completion.RunE = func(*cobra.Command, []string) error { return misuse("say bash, zsh, fish or powershell") }
	for _, shell := range completion.Commands() {
		shell.Example = fmt.Sprintf("  %s > tsink.%s", shell.CommandPath(), shell.Name())
	}
	for commands := root.Commands(); len(commands) > 0; commands = slices.Concat(commands[1:], commands[0].Commands()) {
		cmd := commands[0]
		if cmd.ValidArgsFunction == nil && !cmd.HasSubCommands() && !strings.Contains(cmd.Use, "FILE") {
			cmd.ValidArgsFunction = cobra.NoFileCompletions
		}
		cmd.Flags().VisitAll(func(f *pflag.Flag) {
			kind, _ := pflag.UnquoteUsage(f)
			isPath := kind == "file" || kind == "folder" || slices.ContainsFunc([]string{"-file", "-dir", "-path", "-bucket", "-command", "config"},
				func(suffix string) bool { return strings.HasSuffix(f.Name, suffix) })
			if _, has := cmd.GetFlagCompletionFunc(f.Name); !has && !isPath && kind != "" {
				suggest(cmd, f.Name)
			}
		})
	}
}

// suggest has the shell offer values for a flag, and no files.
func suggest(cmd *cobra.Command, flag string, values ...string) {
	must(cmd.RegisterFlagCompletionFunc(flag, cobra.FixedCompletions(values, cobra.ShellCompDirectiveNoFileComp)))
}
