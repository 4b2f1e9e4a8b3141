package main

import (
	"cmp"
	"fmt"
	"log/slog"
	"os"

	"github.com/spf13/cobra"

	"github.com/tsink/tsink-go/tsink"
	"github.com/tsink/tsink-go/tsink/cmd/tsink/internal/settings"
	"github.com/tsink/tsink-go/tsink/server"
)

func serveCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "serve -d DIR",
		Short: "Serve a store to Prometheus, Grafana, Telegraf, OpenTelemetry and a browser",
		Long: `Serve answers PromQL and takes remote write, line protocol, OTLP, StatsD and Graphite,
creating the store if need be. SIGTERM or Ctrl-C finishes the requests under way. SIGHUP
reads tokens and certificates again.

Every flag is also a variable, as TSINK_STATSD_LISTEN, and a key of the --config file,
as "statsd-listen" or "listen" under "statsd". A flag beats a variable, which beats the file.`,
		Example: `  tsink serve -d data
  tsink serve -d data --retention 90d --statsd-listen 127.0.0.1:8125
  tsink serve --config tsink.yaml`,
		Args: cobra.NoArgs,
	}
	store := folderFlags(cmd)
	file := cmd.Flags().String("config", "", "YAML `file` of options")
	config := server.DefaultConfig()
	settings.Bind(cmd.Flags(), &config)
	node := nodeFlags(cmd)
	var level slog.Level
	choiceFlag(cmd, "log-level", "least grave messages to print, info unless given", map[string]slog.Level{
		"debug": slog.LevelDebug, "info": slog.LevelInfo, "warn": slog.LevelWarn, "error": slog.LevelError,
	}, into(&level))
	store.withWriteFlags()

	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		if err := loadSettings(cmd, file); err != nil {
			return misuse("%w", err)
		}
		if err := config.Check(); err != nil {
			return misuse("%w", err)
		}
		config.Version = version()
		config.Logger = slog.New(slog.NewTextHandler(cmd.ErrOrStderr(), &slog.HandlerOptions{Level: level}))
		if clustered, err := node.wanted(cmd); err != nil {
			return err
		} else if clustered {
			return node.serve(cmd, store, config)
		}
		if store.dir != "" {
			config.State = stateIn(store.dir)
		}
		return store.use(func(db *tsink.DB) error { return serveWithEvents(cmd, store.dir, db, config) }, tsink.WithLogger(config.Logger))
	}
	return cmd
}

// loadSettings fills the flags that were not given. A variable may name the file.
func loadSettings(cmd *cobra.Command, file *string) error {
	if err := settings.LoadEnv(cmd.Flags(), os.Getenv); err != nil || *file == "" {
		return err
	}
	document, err := os.ReadFile(*file)
	return cmp.Or(err, settings.LoadYAML(cmd.Flags(), *file, document))
}

func serve(cmd *cobra.Command, store tsink.Store, config server.Config) error {
	s, err := server.New(store, config)
	if err == nil {
		err = s.Listen()
	}
	if err != nil {
		return err
	}
	defer reloadOnHangup(cmd.Context(), s, config.Logger)()
	out := cmd.ErrOrStderr()
	if addr := s.StatsDAddr(); addr != nil {
		fmt.Fprintf(out, "tsink: StatsD on udp://%s\n", addr)
	}
	if addr := s.GraphiteAddr(); addr != nil {
		fmt.Fprintf(out, "tsink: Graphite on tcp://%s\n", addr)
	}
	fmt.Fprintf(out, "tsink: serving on %s\n", s.URL())
	return s.Serve(cmd.Context())
}
