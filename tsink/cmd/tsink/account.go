package main

import (
	"context"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"text/tabwriter"
	"time"

	"github.com/spf13/cobra"

	"github.com/tsink/tsink-go/binio/vfs"
	"github.com/tsink/tsink-go/tsink"
	"github.com/tsink/tsink-go/tsink/cmd/tsink/internal/remote"
	"github.com/tsink/tsink-go/tsink/cmd/tsink/internal/render"
	"github.com/tsink/tsink-go/tsink/internal/timetext"
	"github.com/tsink/tsink-go/tsink/server"
)

func accountCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "account",
		Short: "Give programs tokens of their own",
		Long: `A service account has roles on tenants, and a token that is printed once and not stored.
With -d these commands need no credentials, and work beside a running server, which follows
within seconds. The first account turns that server's authentication on for good.`,
		Example: `  tsink account create -d data grafana --role reader --on acme > grafana.token
  tsink account list --url https://tsink.example.com:9201 --token-file admin.token
  tsink account rotate -d data grafana --overlap 0`,
		Args: cobra.NoArgs,
		RunE: func(*cobra.Command, []string) error {
			return misuse("say create, list, rotate, disable, enable or delete")
		},
	}
	change := func(verb, short string, do func(context.Context, accountKeeper, string) error) *cobra.Command {
		return onAccounts(verb+" -d DIR NAME", short, 1, func(cmd *cobra.Command, k accountKeeper, args []string) error {
			return do(cmd.Context(), k, args[0])
		})
	}
	cmd.AddCommand(accountCreateCommand(), onAccounts("list -d DIR", "List the accounts", 0, listAccounts), accountRotateCommand(),
		change("disable", "Refuse an account's tokens", func(ctx context.Context, k accountKeeper, name string) error { return k.SetDisabled(ctx, name, true) }),
		change("enable", "Take them again", func(ctx context.Context, k accountKeeper, name string) error { return k.SetDisabled(ctx, name, false) }),
		change("delete", "Remove an account", func(ctx context.Context, k accountKeeper, name string) error { return k.DeleteAccount(ctx, name) }))
	return cmd
}

// accountKeeper is a server, or the accounts in a folder.
type accountKeeper interface {
	Accounts(context.Context) ([]server.Account, error)
	Create(context.Context, server.Account) (token string, err error)
	Rotate(ctx context.Context, name string, overlap time.Duration) (token string, err error)
	SetDisabled(ctx context.Context, name string, disabled bool) error
	DeleteAccount(ctx context.Context, name string) error
}

type folderAccounts struct{ stored *server.Accounts }

func (f folderAccounts) Accounts(ctx context.Context) ([]server.Account, error) {
	return f.stored.List(ctx)
}

func (f folderAccounts) Create(ctx context.Context, a server.Account) (string, error) {
	return f.stored.Create(ctx, a)
}

func (f folderAccounts) SetDisabled(ctx context.Context, name string, disabled bool) error {
	return f.stored.SetDisabled(ctx, name, disabled)
}

func (f folderAccounts) DeleteAccount(ctx context.Context, name string) error {
	return f.stored.Delete(ctx, name)
}

func (f folderAccounts) Rotate(ctx context.Context, name string, overlap time.Duration) (string, error) {
	if overlap < 0 {
		overlap = server.DefaultConfig().Auth.Overlap
	}
	return f.stored.Rotate(ctx, name, overlap)
}

// stateIn returns the accounts and tenants' settings of the store in dir.
func stateIn(dir string) server.State { return server.FileState(vfs.OS(), dir) }

func onAccounts(use, short string, arguments int, run func(*cobra.Command, accountKeeper, []string) error) *cobra.Command {
	cmd := &cobra.Command{Use: use, Short: short, Args: cobra.ExactArgs(arguments)}
	cmd.Example = "  tsink account " + strings.NewReplacer("DIR", "data", "NAME", "grafana", "ROLE", "reader").Replace(use)
	store := serverFlags(cmd)
	cmd.Flags().StringVarP(&store.dir, "data-path", "d", "", "the store's `folder`, in place of --url")
	cmd.MarkFlagsMutuallyExclusive("data-path", "url")
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		if store.url != nil {
			return store.call(func(c *remote.Client) error { return run(cmd, c, args) })
		}
		if _, err := store.settings(); err != nil {
			return err
		}
		// The store is not opened, as a server may have it. But an account in a mistyped
		// folder would leave that server open.
		if _, err := os.Stat(filepath.Join(store.dir, "tsink.store")); err != nil {
			return fmt.Errorf("%s: %w", store.dir, tsink.ErrNoStore)
		}
		registry, err := server.OpenAccounts(cmd.Context(), stateIn(store.dir))
		if err != nil {
			return err
		}
		return run(cmd, folderAccounts{registry}, args)
	}
	return cmd
}

func printToken(cmd *cobra.Command, token string, err error) error {
	if err == nil {
		_, err = fmt.Fprintln(cmd.OutOrStdout(), token)
	}
	return err
}

var builtInRoles = []string{"reader", "writer", "editor", "owner", "monitor", "admin"}

func accountCreateCommand() *cobra.Command {
	var a server.Account
	cmd := onAccounts("create -d DIR NAME --role ROLE", "Make an account, and print its token", 1, func(cmd *cobra.Command, k accountKeeper, args []string) error {
		if cmd.Flags().Changed("tenant") {
			return misuse("name the account's tenants with --on")
		}
		a.Name = args[0]
		token, err := k.Create(cmd.Context(), a)
		for _, role := range a.Roles {
			if _, unchecked := k.(folderAccounts); unchecked && err == nil && !slices.Contains(builtInRoles, role) {
				fmt.Fprintf(cmd.ErrOrStderr(), "tsink: the role %q is not built in, and gives nothing unless the server has it in auth-roles\n", role)
			}
		}
		return printToken(cmd, token, err)
	})
	cmd.Flags().StringSliceVar(&a.Roles, "role", nil, strings.Join(builtInRoles, ", ")+", or the `name` of one of the server's own (repeatable)")
	must(cmd.MarkFlagRequired("role"))
	cmd.Flags().StringSliceVar(&a.Tenants, "on", []string{"default"}, "the `tenant` on which it has them, or * (repeatable)")
	parsedFlag(cmd, "rotate-every", "duration", "have the server replace and deliver the token this often", timetext.ParseDuration, into(&a.RotateEvery))
	parsedFlag(cmd, "expires-in", "duration", "refuse the account after this long", timetext.ParseDuration, func(d time.Duration) { a.Expires = time.Now().Add(d).UTC() })
	return cmd
}

// overlapFlag is negative unless it is given.
func overlapFlag(cmd *cobra.Command, overlap *time.Duration) {
	*overlap = -1
	parsedFlag(cmd, "overlap", "duration", "how long what is replaced stays valid; 0 ends it now (default: 5m, or the server's)", timetext.ParseDuration, into(overlap))
}

func accountRotateCommand() *cobra.Command {
	var overlap time.Duration
	cmd := onAccounts("rotate -d DIR NAME", "Replace an account's token, and print the new one", 1, func(cmd *cobra.Command, k accountKeeper, args []string) error {
		token, err := k.Rotate(cmd.Context(), args[0], overlap)
		return printToken(cmd, token, err)
	})
	overlapFlag(cmd, &overlap)
	return cmd
}

func listAccounts(cmd *cobra.Command, k accountKeeper, _ []string) error {
	all, err := k.Accounts(cmd.Context())
	if err != nil {
		return err
	}
	out := tabwriter.NewWriter(cmd.OutOrStdout(), 0, 0, 2, ' ', 0)
	fmt.Fprintln(out, "NAME\tROLES\tTENANTS\tSTATE\tROTATED")
	for _, a := range all {
		status, rotated := "active", a.Rotated.Format(time.RFC3339)
		if a.Disabled {
			status = "disabled"
		} else if !a.Expires.IsZero() {
			status = "until " + a.Expires.Format(time.RFC3339)
		}
		if a.RotateEvery > 0 {
			rotated += ", every " + a.RotateEvery.String()
		}
		fmt.Fprintf(out, "%s\t%s\t%s\t%s\t%s\n", render.Printable(a.Name), render.Printable(strings.Join(a.Roles, ",")),
			render.Printable(strings.Join(a.Tenants, ",")), status, rotated)
	}
	return out.Flush()
}
