package main

import (
	"context"
	"fmt"
	"log/slog"
	"maps"
	"net/url"
	"os"
	"os/signal"
	"slices"
	"strings"
	"syscall"
	"text/tabwriter"
	"time"

	"github.com/spf13/cobra"

	"github.com/tsink/tsink-go/tsink/cmd/tsink/internal/remote"
	"github.com/tsink/tsink-go/tsink/cmd/tsink/internal/render"
	"github.com/tsink/tsink-go/tsink/server"
)

// serverFlags adds the flags of a command that opens no store.
func serverFlags(cmd *cobra.Command) *store {
	s := &store{cmd: cmd}
	cmd.Flags().SortFlags = false
	parsedFlag(cmd, "url", "address", "the running server, such as http://127.0.0.1:9201", remote.ParseURL, into(&s.url))
	s.credentials = credentialFlags(cmd)
	return s
}

func onServer(cmd *cobra.Command, run func(c *remote.Client, args []string) error) *cobra.Command {
	store := serverFlags(cmd)
	must(cmd.MarkFlagRequired("url"))
	cmd.RunE = func(_ *cobra.Command, args []string) error {
		return store.call(func(c *remote.Client) error { return run(c, args) })
	}
	return cmd
}

func reloadCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:     "reload --url URL",
		Short:   "Have a server read its tokens and certificates again",
		Long:    "Reload does what SIGHUP does, and says how it went. After an error the old secrets stay in force.",
		Example: "  tsink reload --url 127.0.0.1:9201 --token-file admin.token --overlap 0",
		Args:    cobra.NoArgs,
	}
	var overlap time.Duration
	overlapFlag(cmd, &overlap)
	return onServer(cmd, func(c *remote.Client, _ []string) error { return c.Reload(cmd.Context(), overlap) })
}

// reloadOnHangup goes on until the function that it returns is called.
func reloadOnHangup(ctx context.Context, s *server.Server, log *slog.Logger) (stop func()) {
	hangups := make(chan os.Signal, 1)
	signal.Notify(hangups, syscall.SIGHUP)
	go func() {
		for range hangups {
			if err := s.Reload(ctx); err != nil {
				log.Error("cannot reload the secrets", "err", err)
			} else {
				log.Info("reloaded the secrets")
			}
		}
	}()
	return func() {
		signal.Stop(hangups)
		close(hangups)
	}
}

func decisionsCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:     "decisions --url URL",
		Short:   "Print whom a server last let in or refused, as JSON Lines",
		Example: "  tsink decisions --url 127.0.0.1:9201 --token-file admin.token | jq 'select(.allowed | not)'",
		Args:    cobra.NoArgs,
	}
	return onServer(cmd, func(c *remote.Client, _ []string) error {
		all, err := c.Decisions(cmd.Context())
		for i := 0; err == nil && i < len(all); i++ {
			_, err = fmt.Fprintf(cmd.OutOrStdout(), "%s\n", all[i])
		}
		return err
	})
}

func tenantCommand() *cobra.Command {
	list := &cobra.Command{Use: "list --url URL", Short: "List the tenants, their usage and their limits", Example: "  tsink tenant list --url 127.0.0.1:9201", Args: cobra.NoArgs}
	set := &cobra.Command{
		Use:   "set --url URL NAME LIMIT=VALUE...",
		Short: "Change a tenant's limits",
		Long: `The limits are the --tenant-* flags of 'tsink serve': ingest-rate, ingest-burst, series-limit,
retention, max-ingests, max-queries, max-listings and max-deletes. 0 lifts one, and an empty
value goes back to the server's configuration.`,
		Example: "  tsink tenant set --url 127.0.0.1:9201 acme ingest-rate=50000 retention=30d",
		Args:    cobra.MinimumNArgs(2),
	}
	cmd := &cobra.Command{
		Use:     "tenant",
		Short:   "See and limit the tenants of a server",
		Example: list.Example + "\n" + set.Example,
		Args:    cobra.NoArgs,
		RunE:    func(*cobra.Command, []string) error { return misuse("say list or set") },
	}
	cmd.AddCommand(
		onServer(list, func(c *remote.Client, _ []string) error { return listTenants(list, c) }),
		onServer(set, func(c *remote.Client, args []string) error {
			limits := url.Values{}
			for _, arg := range args[1:] {
				name, value, ok := strings.Cut(arg, "=")
				if !ok {
					return misuse("%q is not LIMIT=VALUE", arg)
				}
				limits.Set(name, value)
			}
			return c.SetTenant(set.Context(), args[0], limits)
		}))
	return cmd
}

func listTenants(cmd *cobra.Command, c *remote.Client) error {
	all, err := c.Tenants(cmd.Context())
	if err != nil {
		return err
	}
	out := tabwriter.NewWriter(cmd.OutOrStdout(), 0, 0, 2, ' ', 0)
	fmt.Fprintln(out, "NAME\tSERIES\tWRITTEN\tREAD\tTHROTTLED\tLIMITS")
	for _, t := range all {
		var limits []string
		for _, name := range slices.Sorted(maps.Keys(t.Limits)) {
			limits = append(limits, name+"="+t.Limits[name])
		}
		var throttled int64
		for _, n := range t.Throttled {
			throttled += n
		}
		fmt.Fprintf(out, "%s\t%d\t%d\t%d\t%d\t%s\n", render.Printable(t.Name), t.Series, t.SamplesStored, t.PointsRead, throttled, render.Printable(strings.Join(limits, " ")))
	}
	return out.Flush()
}
